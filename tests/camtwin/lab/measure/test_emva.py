import json
import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from camtwin.lab import measure
from camtwin.lab.measure._descriptor import read_descriptor
from isp.errors import InputError


def write_set(folder, *, bits=12, gain=0.4, shift=0, filters=1.0, one_exposure=False):
    """A linear camera in plain NumPy: QE 0.6, read noise 6 e-, PRNU 2 %, DSNU 3 e-."""
    random = np.random.default_rng(1)
    shape, top = (64, 96), 2**bits - 1
    response, offset = random.normal(1, 0.02, shape) * filters, random.normal(0, 3, shape)
    lines = ["# a test", "v 3.1", f"n {bits} 96 64"]
    (folder / "Images").mkdir()
    steps = [(share, 2) for share in np.linspace(0.05, 1.15, 12)] + [(0.5, 8)]
    for share, count in steps:
        photons, nanoseconds = share * 0.9 * top / gain / 0.6, 1e6 * (1 if one_exposure else share)
        for light in (photons, 0)[: 1 if one_exposure and share > 0.1 and count == 2 else 2]:
            lines.append(f"b {nanoseconds:.1f} {light:.2f}" if light else f"d {nanoseconds:.1f}")
            for _ in range(count):
                electrons = random.poisson(0.6 * light * response) + random.normal(offset, 6)
                counts = np.clip(np.rint(gain * electrons + 0.05 * top), 0, top)
                name = f"Images/shot {len(lines)}.png"
                pixels = counts.astype(np.uint8 if bits == 8 else np.uint16) << shift
                Image.fromarray(pixels).save(folder / name, compress_level=0)
                lines.append(f"i {name}")
    (folder / "set.txt").write_text("\n".join(lines) + "\n")
    return folder / "set.txt"


@pytest.fixture(scope="module")
def descriptor(tmp_path_factory):
    return write_set(tmp_path_factory.mktemp("emva"))


def test_real_set_agrees_with_the_reference_implementation(data, camtwin):
    folder = data / "iq/emva1288_ccd12"
    reference = json.loads((folder / "reference_results.json").read_text())
    found = camtwin("measure", "emva", folder / "EMVA1288_Data.txt", "--json").json["measured"]
    assert found["gain_dn_per_e"] == pytest.approx(reference["K"], rel=1e-3)
    assert 100 * found["quantum_efficiency"] == pytest.approx(reference["QE"], rel=1e-3)
    assert found["dynamic_range_db"] == pytest.approx(reference["DR_dB"], abs=0.01)
    assert found["read_noise_e"] == pytest.approx(reference["sigma_d"], rel=1e-3)
    assert 100 * found["prnu"] == pytest.approx(reference["PRNU1288"], rel=0.01)
    assert 100 * found["linearity_error_min"] == pytest.approx(reference["LE_min"], rel=0.01)


@pytest.mark.parametrize(
    "options", [{}, {"shift": 4}, {"one_exposure": True}, {"bits": 8, "gain": 0.15}], ids=str
)
def test_known_camera_is_recovered(tmp_path, options):
    result = measure.emva(write_set(tmp_path, **options))
    assert result.gain_dn_per_e == pytest.approx(options.get("gain", 0.4), rel=0.03)
    assert result.quantum_efficiency == pytest.approx(0.6, rel=0.03)
    assert result.read_noise_e == pytest.approx(6, rel=0.04)
    assert result.dsnu_e == pytest.approx(3, rel=0.06)
    assert result.prnu == pytest.approx(0.02, rel=0.06)


def test_one_color_of_a_mosaic(tmp_path):
    path = write_set(tmp_path, filters=np.tile([[0.5, 1], [1, 0.7]], (32, 48)))
    assert "--cfa" in measure.emva(path).notes[0]
    assert measure.emva(path, cfa="rggb").quantum_efficiency == pytest.approx(0.6, rel=0.04)
    red = measure.emva(path, cfa="rggb", color="r")
    assert red.quantum_efficiency == pytest.approx(0.3, rel=0.05)
    assert "before saturation" in red.notes[0]


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.upper().encode(),
        lambda text: text.replace("/", "\\").encode(),
        lambda text: text.replace("i Images/", "i C:\\Users\\me\\Images\\").encode(),
        lambda text: re.sub(r"(\d)\.(\d)", r"\1,\2", text).encode(),
        lambda text: re.sub(r"(?m)^i (.*)", r'i\t"\1"  ', text).encode(),
        lambda text: re.sub(
            r"(?m)^[bdnv] .*", lambda m: m[0].replace(" ", ";") + ";", text
        ).encode(),
        lambda text: text.replace("\n", " # remark\n").encode(),
        lambda text: text.replace("a test", "© Wütschner").encode("cp1252"),
    ],
)
def test_descriptor_as_users_save_it(descriptor, saved):
    variant = descriptor.with_name("variant.dat")
    variant.write_bytes(saved(descriptor.read_text()))
    assert read_descriptor(variant).series == read_descriptor(descriptor).series


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("n 12 96 64", "n 12 64 96", "is 96x64"),
        ("n 12 96 64", "n 8 96 64", "says 8 bits"),
        ("n 12 96 64", "n 12 999999 999999", "above the limit"),
        ("n 12 96 64", "", "no line `n BITS"),
        ("b 50000.0", "b -5", "line 4: '-5'"),
        ("b 50000.0", "b nan", "line 4: 'nan'"),
        ("b 50000.0", "b 50.000,0", "thousands"),
        ("b 50000.0", "b", "line 4: write"),
        ("d 50000.0", "x 50000.0", "line 7: a line starts"),
        ("shot 4.png", "shot 5.png", "different images"),
        ("shot 4.png", "\0" + "x" * 999, "line 5: the image"),
        ("\nb ", "\nd 1 #", "at least 3 bright"),
    ],
)
def test_faults_are_named(descriptor, old, new, words):
    variant = descriptor.with_name("variant.dat")
    variant.write_text(descriptor.read_text().replace(old, new))
    with pytest.raises(InputError, match=words):
        measure.emva(variant)


WORDS = st.sampled_from([*'bdinv#;,.\\"\n\0', "0", "1e999", "1e18", "1e-320", "-1", "9" * 400, ""])


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.integers(0, 600), WORDS | st.text(max_size=3)), min_size=1, max_size=3)
)
def test_fuzzed_descriptor_gives_figures_or_a_clear_error(descriptor, changes):
    words = re.split(r"(\s+)", descriptor.read_text())
    for place, word in changes:
        words[place % len(words)] = word
    variant = descriptor.with_name("variant.dat")
    variant.write_text("".join(words), errors="replace")
    with suppress(InputError):
        assert measure.emva(variant).gain_dn_per_e > 0


def test_command_prints_plots_and_checks_usage(descriptor, camtwin, tmp_path):
    assert "DN/e-" in camtwin("measure", "emva", descriptor.parent, "--plot", "ptc.svg").out
    assert "<svg" in (tmp_path / "ptc.svg").read_text()
    image = descriptor.parent / "Images/shot 4.png"
    assert "overwrite" in camtwin("measure", "emva", descriptor, "--plot", image).err
    assert camtwin("measure", "emva").status == 2
    assert camtwin("measure", "emva", descriptor, "--camera", "phone").status == 2


def test_simulated_camera_is_measured_as_configured(camtwin, tmp_path):
    options = ["--camera", "interline_ccd", "--set", "camera.noise.read_e=20", "--save", "set"]
    found = camtwin("measure", "emva", *options, "--json").json
    assert found["configured"]["read_noise_e"] == pytest.approx(20, rel=0.05)
    for key in ("gain_dn_per_e", "quantum_efficiency", "dynamic_range_db", "read_noise_e", "prnu"):
        assert found["measured"][key] == pytest.approx(found["configured"][key], rel=0.03)
    assert len(read_descriptor(tmp_path / "set").files) > 100


def test_a_spreadsheets_error_in_a_descriptor_is_no_comment(tmp_path):
    (tmp_path / "set.txt").write_text("v 4.0\nn 12 64 48\n#REF!;1000;50\n")
    with pytest.raises(InputError, match="line 3: '#REF!'"):
        measure.emva(tmp_path / "set.txt")

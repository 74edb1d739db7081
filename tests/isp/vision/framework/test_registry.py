"""What holds for every operation, and for operations run by name."""

import json
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from bench.suites.vision import needs
from isp import CamtwinError, InputError, OutputError, SettingError, vision
from isp.color import unit_float
from isp.io import read_picture, write_picture
from isp.settings.specs import parse_spec

pytestmark = [pytest.mark.kernels, pytest.mark.filterwarnings("error")]
ENTRIES = {entry["name"]: entry["parameters"] for entry in vision.OPERATIONS.describe()}
SAMPLE = np.random.default_rng(0).integers(0, 256, (13, 18, 3), np.uint8)
TYPES = {"response": np.float32, "mask": bool, "labels": np.int32}


def run(name, image, **given):
    """Run one operation, and check all that the shared rule promises."""
    before = image.copy()
    outcome = vision.run_operations(image, [(name, needs(name, image) | given)])
    assert_array_equal(image, before)
    assert not np.shares_memory(outcome.data, image)
    assert np.isfinite(outcome.data).all()
    picture = outcome.picture()
    assert (picture.dtype, picture.shape[2:] in ((), (3,))) == (np.uint8, True)
    json.dumps(outcome.features, allow_nan=False)
    return outcome.data


@pytest.mark.parametrize("name", ENTRIES)
def test_every_operation_takes_every_kind_of_image(name):
    gives = vision.OPERATIONS.get(name).traits.gives
    quick = {"iterations": 5} if name in ("snake", "level_set") else {}
    images = [
        SAMPLE,
        SAMPLE[..., 0].astype(np.uint16) * 257,
        np.asfortranarray(unit_float(SAMPLE))[::-1],
        3.0 * unit_float(SAMPLE[..., 1]).astype(float) - 1,
        np.zeros((9, 7), np.uint8),
        np.full((6, 8, 3), 65535, np.uint16),
        np.full((8, 8), 0.4, np.float16),
        SAMPLE[:4, :4, 0] * 1e-12,
        SAMPLE[:1, :1],
        SAMPLE[:1, :5, 0],
        SAMPLE[:3, :1],
        SAMPLE[:2, :2, 0],
        SAMPLE[..., 0] > 99,
        SAMPLE[..., 0].astype(np.int32) // 80,
    ]
    for image in images:
        data = run(name, image, **quick)
        if gives in TYPES or (gives == "picture" and image.dtype.kind in "uf"):
            assert data.dtype == TYPES.get(gives, image.dtype)
        if not name.endswith(("_pyramid", "_psf", "_transform")):
            assert data.shape[:2] == image.shape[:2]


@pytest.mark.parametrize("name", ENTRIES)
def test_the_type_of_a_picture_does_not_change_the_result(name):
    quick = {"iterations": 5} if name in ("snake", "level_set") else {}
    gray = SAMPLE[..., 0]
    deep, real = (run(name, image, **quick) for image in (gray * np.uint16(257), unit_float(gray)))
    real = real.clip(0, 1) if deep.dtype == np.uint16 else real
    assert_allclose(unit_float(deep), real, atol=1e-4, rtol=1e-4)


def extremes(schema):
    """Yield the values at the ends of what a parameter's schema allows."""
    for option in schema.get("anyOf", [schema]):
        yield from option.get("enum", [True, False] * (option.get("type") == "boolean"))
        yield from (option[end] for end in ("minimum", "maximum") if end in option)


@pytest.mark.parametrize("name", ENTRIES)
def test_parameters_at_their_limits_work_or_are_refused(name):
    quick = {"iterations": 5} if name in ("snake", "level_set") else {}
    for key, schema in ENTRIES[name].items():
        for value in extremes(schema):
            # Long runs and wide margins only repeat what smaller ones show.
            slow = key in ("iterations", "length", "radius", "turbulence", "sigma", "size")
            with suppress(CamtwinError):
                run(name, SAMPLE[:5, :6, 0], **quick | {key: min(value, 31) if slow else value})


VALUES = st.sampled_from([
    "0", "1", "3", "-1", "0.5", "0,5", "1e-320", "1e400", "nan", "9" * 30, "true", "none", "", "é",
    "[]", "[[]]", "[1]", "[0,0]", "[2,3]", "[99,99]", "[[1,2]]", "[[0,0]]", "[[1,2],[3]]",
    "[[[1]]]", "[[0,0],[0,0],[0,0]]", "[0,0,2,2]", "[[nan]]", "[[1e300]]", '[["a"]]', "[[1,2]",
    "{a=1}", "[[true]]", "\0", "a\nb=1", "missing.npy", "x" * 300,
])  # fmt: skip


@st.composite
def specs(draw):
    name = draw(st.sampled_from(sorted(ENTRIES)))
    keys = draw(st.lists(st.sampled_from([*ENTRIES[name]] * 3 + ["image", "self"]), max_size=2))
    return name + ":" + ",".join(f"{key}={draw(VALUES)}" for key in keys)


@settings(max_examples=120)
@given(st.lists(specs() | st.text(":=,[]. 1aé\0canny", max_size=12), min_size=1, max_size=2))
@example(["match_histogram:histogram=[]"])
@example(["watershed:markers=[[1,2]]"])
@example(["convolve:kernel=[[0,0]],border=truncate"])
def test_any_operation_string_works_or_gets_a_clear_error(texts):
    with suppress(CamtwinError):
        outcome = vision.run_operations(SAMPLE[:6, :7], [parse_spec(text) for text in texts])
        assert np.isfinite(outcome.data).all()
        assert outcome.picture().dtype == np.uint8


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("cany", "did you mean 'canny'"),
        ("canny:sigm=2", "did you mean 'sigma'"),
        ("lowpass:shape=gauss", "did you mean 'gaussian'"),
        ("gaussian:sigma=1,5", "write decimals with a point"),
        ("gaussian:sigma=1e9", "less than or equal to 200"),
        ("median:size=4", "should be odd"),
        ("canny:low=0.5,high=0.1", "must not be above high"),
        ("threshold:level=128", "less than or equal to 1"),
        ("convolve", "kernel: a value is required"),
        ("convolve:kernel=[[1,2],[3]]", "all of one length"),
        ("wiener:psf=[[0,0]]", "sum above 0"),
    ],
)
def test_wrong_settings_name_their_cause(spec, message):
    name, options = parse_spec(spec)
    with pytest.raises(SettingError, match=message):
        vision.check_operations([(name, options)])
    with pytest.raises(SettingError, match=message):
        vision.OPERATIONS.get(name)(SAMPLE, **options)


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (np.zeros((4, 4, 4)), "alpha"),
        (np.zeros(5), "rows, columns"),
        (np.zeros((0, 4)), "no pixels"),
        (np.full((2, 2), np.nan), "NaN"),
        (np.zeros((2, 2), complex), "real numbers"),
        ("photo.jpg", "real numbers"),
    ],
)
def test_wrong_images_name_their_cause(image, message):
    with pytest.raises(InputError, match=message):
        vision.gaussian(image)


def test_hours_of_work_are_refused_before_anything_runs(tmp_path):
    (tmp_path / "trap.py").write_text("def trap(image):\n    raise SystemExit\n")
    large = np.broadcast_to(np.uint16(0), (4000, 6000, 3))
    with pytest.raises(SettingError, match=r"median: .* minutes"):
        vision.median(large, size=255)
    for name, options in [("perona_malik", {"iterations": 9999}), ("wiener", {"psf": "no.npy"})]:
        with pytest.raises(CamtwinError, match=r"minutes|no such file"):
            vision.run_operations(large, [(f"{tmp_path}/trap.py:trap", {}), (name, options)])


def test_numpy_values_serve_as_settings():
    expected = vision.region_grow(SAMPLE, seeds=[[1, 2]], tolerance=0.5, connectivity=8)
    options = {
        "seeds": np.array([[1, 2]]),
        "tolerance": np.float32(0.5),
        "connectivity": np.int64(8),
    }
    assert_array_equal(vision.region_grow(SAMPLE, **options), expected)


def test_array_parameters_are_marked_and_checking_opens_no_file(tmp_path):
    assert ENTRIES["wiener"]["psf"]["format"] == ENTRIES["subtract"]["other"]["format"] == "path"
    assert vision.check_operations([("wiener", {"psf": "absent.npy"})]) == [Path("absent.npy")]
    write_picture(tmp_path / "other.png", SAMPLE)
    assert not vision.subtract(SAMPLE, other=tmp_path / "other.png").any()


@pytest.mark.parametrize("suffix", [".npy", ".TIF"])
@pytest.mark.parametrize("name", ["median", "highpass", "otsu", "kmeans"])
def test_exact_formats_keep_every_value(tmp_path, name, suffix):
    outcome = vision.run_operations(SAMPLE, [(name, {})])
    outcome.save(tmp_path / f"out{suffix}")
    assert_array_equal(vision.read_array(tmp_path / f"out{suffix}"), outcome.data, strict=True)


def test_damaged_array_files_are_named(tmp_path):
    np.save(tmp_path / "cut.npy", np.zeros((50, 50)))
    (tmp_path / "cut.npy").write_bytes((tmp_path / "cut.npy").read_bytes()[:300])
    (tmp_path / "text.npy").write_text("1 2 3")
    for name in ("cut.npy", "text.npy"):
        with pytest.raises(InputError, match=name):
            vision.read_array(tmp_path / name)


def test_pictures_show_each_kind_of_result(tmp_path):
    step = np.repeat(np.array([[50, 50, 50, 60, 60, 60]], np.uint8), 4, axis=0)

    def shown(*names):
        vision.run_operations(step, [(name, {}) for name in names]).save(tmp_path / "out.png")
        return read_picture(tmp_path / "out.png")[0].tolist()

    assert shown("otsu") == [0, 0, 0, 255, 255, 255]
    assert shown("sobel") == shown("sobel", "median") == [0, 0, 255, 255, 0, 0]
    assert shown("laplace") == [128, 128, 255, 0, 128, 128]
    assert len({tuple(color) for color in shown("kmeans")}) == 2
    with pytest.raises(OutputError, match="no lines, circles or regions"):
        vision.run_operations(step, []).save(tmp_path / "out.json")


def test_features_are_drawn_over_the_first_input(disc):
    image = np.where(disc(), 200, 80).astype(np.uint8)
    picture = vision.run_operations(image, [("canny", {}), ("hough_circles", {})]).picture()
    assert (picture[32, 40].tolist(), picture[0, 0].tolist()) == ([150] * 3, [60] * 3)
    inked = np.argwhere(picture[..., 0] == 255)
    assert_allclose(np.hypot(*(inked - (32, 40)).T), 18, atol=1.5)
    assert len(inked) > 90


def test_a_users_own_operation(tmp_path):
    file = tmp_path / "mine.py"
    file.write_text("def scale(image, *, by: int = 2):\n    image //= by\n    return image\n")
    assert_array_equal(
        vision.run_operations(SAMPLE, [(f"{file}:scale", {"by": 3})]).data, SAMPLE // 3
    )
    with pytest.raises(InputError, match="scale failed"):
        vision.run_operations(SAMPLE > 0, [(f"{file}:scale", {})])


def test_every_operation_is_public_and_tested():
    assert all(getattr(vision, name) is vision.OPERATIONS.get(name) for name in ENTRIES)
    others = (
        path for path in Path(__file__).parents[1].rglob("test_*.py") if path != Path(__file__)
    )
    tests = "".join(path.read_text("utf-8") for path in others)
    assert [
        name for name in ENTRIES if f"vision.{name}" not in tests and f'"{name}"' not in tests
    ] == []


def test_importing_the_package_loads_nothing_heavy():
    code = (
        "import sys, isp.vision; sys.exit(bool({'numba', 'scipy', 'skimage'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0

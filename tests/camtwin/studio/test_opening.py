import io
import json
import shlex
import zipfile

import numpy as np
import pytest
import uvicorn

from camtwin.studio.session import _camera_name
from isp import Pipeline
from isp.cfa import Cfa
from isp.io import DumpLayout, encode_picture, read_picture, read_raw
from isp.metadata import Shot
from sensor_sim import Camera

FISHEYE = """image_width: 640
image_height: 480
fisheye_model: 1
camera_matrix: [200, 0, 319.5, 0, 200, 239.5, 0, 0, 1]
distortion_coefficients: [0.01, 0, 0, 0]
"""
WHOLE = {"after": {"screen_columns": 4000}}


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def shown(tab, **request):
    return tab.ask(view=WHOLE, settled=True, **request)


def develop_download(tab, answer, camtwin, folder):
    """Unpack the bundle, close the tab's own copies, and run the command that the page shows."""
    with zipfile.ZipFile(io.BytesIO(tab.download("camtwin.zip").content)) as bundle:
        bundle.extractall(folder)
    tab.session.shelf.store.close()
    run = camtwin(*shlex.split(answer["downloads"]["command"])[1:])
    assert run.status == 0, run.err
    assert (folder / "again.png").read_bytes() == (folder / "photo.png").read_bytes()
    np.testing.assert_array_equal(
        read_picture(folder / "again.png"), answer["sides"]["after"]["picture"]
    )


@pytest.fixture(scope="module")
def counts():
    from skimage.data import coffee

    mosaic = Cfa.parse("grbg").sample(coffee()[:256, :384] * np.uint16(16))
    return mosaic + np.random.default_rng(0).integers(0, 16, mosaic.shape, np.uint16)


def test_a_nameless_dump_gets_guesses_and_any_width_gives_a_preview(tab, counts, camtwin, tmp_path):
    content = counts.astype("<u2").tobytes()
    file = tab.open({"-new sensor.bin": content})["file"]
    first, second = (guess["values"] for guess in file["guesses"][:2])
    assert file["layout"] == first == {"columns": 384, "bits": 12, "packing": "none", "cfa": "grbg"}
    assert second == first | {"cfa": "gbrg"}
    # The cup is red in one, and so blue in the other.
    red, blue = (guess["picture"].astype(int) @ [1, 0, -1] for guess in file["guesses"][:2])
    assert np.corrcoef(red.ravel(), blue.ravel())[0, 1] < -0.5

    tab.ask(file=file["token"], layout=first)
    np.testing.assert_array_equal(tab.session.shown[0].darkroom.frame.counts, counts)
    wrong = tab.ask(file=file["token"], layout=first | {"bits": 10})["source"]
    assert "10 bits hold" in wrong["layout_problem"]
    assert "--" not in wrong["layout_problem"]
    answer = shown(tab, file=file["token"], layout=first | {"columns": 380, "black": 64})
    assert (answer["source"]["rows"], answer["source"]["layout_problem"]) == (258, None)
    assert not any("--" in note for note in answer["notes"])
    (tmp_path / "-new sensor.bin").write_bytes(content)
    develop_download(tab, answer, camtwin, tmp_path)


def test_a_dump_that_shows_nothing_still_gets_a_form_and_the_old_route_its_advice(tab):
    noise = np.random.default_rng(0).bytes(2 * 320 * 240)
    file = tab.open({"noise.raw": noise})["file"]
    assert (file["layout"]["columns"], file["guesses"][0]["rows"]) == (320, 240)
    assert "--size" in tab.refusal(file=tab.upload(noise, "noise.raw"))


def test_a_deep_grey_png_is_a_mosaic_and_a_colour_one_a_scene(tab, counts):
    file = tab.open({"a.png": encode_picture(counts, ".png")})["file"]
    source = tab.ask(file=file["token"], layout=file["layout"] | {"cfa": "grbg"})["source"]
    assert (file["kind"], source["cfa"], source["columns"]) == ("mosaic", "grbg", 384)
    assert "scene" in tab.open({"a.png": encode_picture(np.dstack([counts] * 3), ".png")})


def test_a_tuning_with_side_files_comes_back_with_them(tab, dng, camtwin, tmp_path):
    maps = {"kelvin": [2500, 9000], "values": ["warm/map.npy", "C:\\rig\\cold\\map.npy"]}
    settings = {"shading.map": maps, "defects.map": "hot pixels.csv"}
    tuning = Pipeline.preset("realtime").updated(settings)
    tuning = tuning.with_operations([("convolve", {"kernel": "kernel.npy"})])
    opened = tab.open(
        {
            "rig/tuning.toml": tuning.to_toml(),
            "rig/warm/map.npy": npy(np.full((3, 3), 1.5)),
            "rig/cold/map.npy": npy(np.linspace(1, 2, 9).reshape(3, 3)),
            "rig/hot pixels.csv": "100,150\n",
            "rig/kernel.npy": npy(np.full((3, 3), 1 / 9)),
            "rig/report.json": "{}",
            "cup.dng": dng,
        }
    )
    assert opened["notes"] == ["Not used: report.json."]
    assert opened["tuning"]["stages"]["shading"]["map"]["values"] == ["map.npy"] * 2
    pipeline = {
        "preset": opened["tuning"]["token"],
        "stages": {"tone": {"contrast": {"gain": [1, 8], "values": [0.2, 0.6]}}},
        "operations": [{"name": "convolve", "kept": 0}],
    }
    answer = shown(tab, file=opened["file"]["token"], pipeline=pipeline)
    assert len(set(answer["downloads"]["side_files"])) == 4
    archive = tab.download("tuning.zip").content
    assert tab.open({"tuning.zip": archive})["tuning"]["stages"]["tone"]["contrast"]["gain"]
    develop_download(tab, answer, camtwin, tmp_path)


def test_a_libcamera_file_gives_a_camera_and_a_tuning(tab, data, camtwin, tmp_path):
    content = (data / "libcamera/vc4/imx219.json").read_bytes()
    opened = tab.open({"imx219.json": content})
    (stated,) = (x["rpi.ccm"]["ccms"] for x in json.loads(content)["algorithms"] if "rpi.ccm" in x)
    table = opened["tuning"]["stages"]["color_matrix"]["matrix"]
    np.testing.assert_allclose(np.ravel(table["values"][0]), stated[0]["ccm"], atol=1e-5)
    request = {"rig": {"camera": opened["camera"]["token"]}}
    answer = shown(tab, pipeline={"preset": opened["tuning"]["token"]}, **request)
    develop_download(tab, answer, camtwin, tmp_path)
    assert Camera.load(tmp_path / "camera.toml").files == [tmp_path / "lens_shading.npy"]


def test_a_file_that_is_tuning_and_camera_is_described_once(started_tab, data):
    file = data / "libcamera/vc4/imx219.json"
    opened = started_tab(config=file, camera=str(file)).greeting["opened"]
    assert opened["tuning"]["name"] == opened["camera"]["name"] == "imx219.json"
    assert " ".join(opened["notes"]).count("imx219.json is") == 1


def test_a_fisheye_sees_around_in_a_panorama(tab):
    # West is red and east is blue, from 60° on, where an ordinary lens does not look.
    panorama = np.full((90, 180, 3), 128, np.uint8)
    panorama[:, :60], panorama[:, 120:] = (200, 30, 30), (30, 30, 200)
    opened = tab.open({"around.png": encode_picture(panorama, ".png"), "wide.yaml": FISHEYE})
    assert opened["scene"]["panorama"]
    rig = {"scene": opened["scene"]["token"], "scene_values": {"panorama": True}}

    def sides(**more):
        answer = tab.run(3, rig=rig | more)
        return answer["sides"]["after"]["picture"][64, [12, -12]].astype(int) @ [1, 0, -1]

    assert np.abs(sides()).max() < 20
    for more in ({"fisheye_degrees": 180}, {"camera": opened["camera"]["token"]}):
        west, east = sides(**more)
        assert west > 40
        assert east < -40


def test_a_camera_opens_with_its_side_files(tab, tmp_path):
    curves = "nm,r,g,b\n400,0,0.1,1\n500,0.1,1,0.5\n600,1,0.4,0\n700,0.3,0,0\n"
    files = {
        "mine.toml": 'base = "phone"\nsummary = "a/b.py"\n[lens]\nshading_table = "flat.npy"\n'
        '[color]\nsensitivities = "curves.csv"\n[readout]\nshutter = "Global"\n',
        "flat.npy": npy(np.full((3, 3, 3), 1.5)),
        "curves.csv": curves,
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    camera = tab.session.shelf.cameras[tab.open(files)["camera"]["token"]]
    on_disk = {"lens.shading_table": tmp_path / "flat.npy"}
    assert camera.updated(on_disk).to_toml() == Camera.load(tmp_path / "mine.toml").to_toml()


def test_all_that_camtwin_writes_opens_again(tab):
    for name in Camera.names():
        text = Camera.load(name).to_toml()
        token = tab.open({"camera.toml": text})["camera"]["token"]
        assert tab.session.shelf.cameras[token].to_toml() == text
    for name in ("realtime", "photo", "best", "neutral"):
        token = tab.open({"tuning.toml": Pipeline.preset(name).to_toml()})["tuning"]["token"]
        assert tab.session.shelf.tunings[token].stages == Pipeline.preset(name).stages


def test_the_command_lines_files_are_open_in_a_tab(started_tab, counts, tmp_path):
    (tmp_path / "a.raw").write_bytes(counts.astype("<u2").tobytes())
    (tmp_path / "mine.py").write_text(
        "def dim(image, *, by: float = 2.0):\n    return image / by\n"
    )
    text = Pipeline.preset("realtime").to_toml() + '\n[[stages]]\nname = "mine.py:dim"\n'
    (tmp_path / "tuning.toml").write_text(text)
    dump = DumpLayout(columns=384, rows=256, bits=12, cfa="grbg")
    tab = started_tab(tmp_path / "a.raw", tmp_path / "tuning.toml", "Phone", dump)
    opened = tab.greeting["opened"]
    assert opened["camera"] == {"token": "phone"}
    assert "by" in [control["key"] for control in opened["tuning"]["plugins"]["dim"]["controls"]]
    pipeline = {"preset": opened["tuning"]["token"], "stages": {"dim": {"by": 4}}}
    answer = shown(tab, file=opened["file"]["token"], layout={}, pipeline=pipeline)
    expected = Pipeline.load(tmp_path / "tuning.toml").updated({"dim.by": 4})
    expected = expected.process(read_raw(tmp_path / "a.raw", dump=dump)).image
    np.testing.assert_array_equal(answer["sides"]["after"]["picture"], expected)
    assert "--size 384x256" in answer["downloads"]["command"]
    with zipfile.ZipFile(io.BytesIO(tab.download("tuning.zip").content)) as bundle:
        assert bundle.namelist() == ["pipeline.toml", "mine.py"]
        assert b'name = "mine.py:dim"' in bundle.read("pipeline.toml")
    tab.open({"other.dng": b"other"})
    tab.open({"third.dng": b"third"})
    tab.session.close()
    assert (tmp_path / "a.raw").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.dng"], "absent.dng: no such file"),
        (["bad.dng"], "bad.dng: "),
        (["--config", "bad.dng"], "not valid TOML"),
        (["--camera", "phoen"], "did you mean 'phone'"),
        (["--bits", "12"], "need a RAW file"),
    ],
)
def test_a_bad_argument_gives_one_message(camtwin, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.setattr(uvicorn.Server, "run", lambda *_: pytest.fail("it started"))
    (tmp_path / "bad.dng").write_text("not a picture")
    run = camtwin("studio", *arguments, "--port", 0, "--no-browser")
    assert (run.status, run.out, run.err.count("\n")) == (1, "", 1)
    assert cause in run.err


@pytest.mark.parametrize(
    ("make", "model", "name"),
    [
        ("Canon", "Canon PowerShot G2", "Canon PowerShot G2"),
        ("NIKON CORPORATION", "NIKON D2H", "NIKON D2H"),
        ("Eastman Kodak Company", "Kodak DC120", "Kodak DC120"),
        ("Panasonic", "DMC-LX7", "Panasonic DMC-LX7"),
        ("", "", ""),
    ],
)
def test_a_cameras_maker_is_named_once(make, model, name):
    assert _camera_name(Shot(make, model)) == name

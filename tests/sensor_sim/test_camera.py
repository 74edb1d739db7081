import subprocess
import sys

import numpy as np
import pytest

import scenes
from camtwin import rig
from isp.errors import InputError, SettingError
from isp.metadata import Exposure
from sensor_sim import Camera, shoot


@pytest.mark.parametrize("name", Camera.names())
def test_a_camera_survives_its_own_file(name, tmp_path):
    camera = Camera.load(name).updated({"readout.window": (2, 2, 40, 40)})
    (tmp_path / "saved.toml").write_text(camera.to_toml(), "utf-8")
    assert Camera.load(tmp_path / "saved.toml") == camera
    assert camera.summary


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_as_windows_saves_it_builds_on_a_shipped_camera(tmp_path, encoding):
    text = 'Base = "Phone"\r\n[LENS]\r\nF-Number = 2.4\r\n[Color]\r\nCFA = "BGGR"\r\n'
    text += "".join(f"curves.{letter} = [[400, 0.1], [700, 0.2]]\r\n" for letter in "rgb")
    (tmp_path / "mine.toml").write_bytes(text.encode(encoding))
    camera = Camera.load(str(tmp_path / "mine.toml"))
    assert (camera.name, camera.lens.f_number, camera.color.cfa) == ("mine", 2.4, "bggr")
    assert camera.sensor == Camera.load("phone").sensor
    (tmp_path / "again.toml").write_text(camera.to_toml(), "utf-8")
    assert Camera.load(tmp_path / "again.toml") == camera


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[lens]\nf_numbr = 2", "lens: unknown key 'f_numbr': did you mean 'f_number'"),
        ("[lense]\nf_number = 2", "did you mean 'lens'"),
        ("[lens]\nf_number = nan", "lens.f_number: should be a finite number"),
        ("[lens]\nf_number = 2,8", "with a point"),
        ("[lens]\nblades = 2", "lens.blades"),
        ("[motor]\nclosest_m = 0.04", "motor.closest_m: 0.04 m is not beyond the focal length"),
        ("[sensor]\nquantum_efficiency = 64", "sensor.quantum_efficiency"),
        ("[sensor]\nrows = 40000\ncolumns = 40000", "above the limit"),
        ("[sensor]\nbits = 8\nblack_level_dn = 512", "black_level_dn"),
        ("[readout]\nwindow = [0, 0, 900, 10]", "readout.window"),
        ("[readout]\nshortest_seconds = -1", "readout.shortest_seconds"),
        ("[color.curves]\nR = [[400, 0.1], [700, 0.2]]", "one for each of R, G, B"),
        ('[color]\ncfa = "rgbg"', "unknown cfa"),
        ('base = "fone"', "did you mean 'phone'"),
        ("format = 3", "newer than this camtwin"),
    ],
)
def test_a_wrong_file_is_refused_by_name(tmp_path, text, words):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises((SettingError, InputError), match=f"bad.toml.*{words}"):
        Camera.load(tmp_path / "bad.toml")


def test_resizing_keeps_view_exposure_and_readout():
    camera, exposure = Camera.load("phone").resized(128), Exposure(seconds=0.01)
    half = camera.resized(64)
    assert half.field_of_view_degrees() == pytest.approx(camera.field_of_view_degrees())
    assert half.rolling_seconds * 48 == pytest.approx(camera.rolling_seconds * 96)
    large, small = (shoot(one, scenes.load("flat"), exposure=exposure) for one in (camera, half))
    assert small.counts.mean() == pytest.approx(large.counts.mean(), rel=0.01)
    assert small.noise == large.noise


def test_the_rig_takes_its_own_settings_and_leaves_the_rest():
    settings = ["camera.lens.f_number=4", "denoise.strength=2", "Scene.lux=5", "scene.near_m=0.7"]
    assert rig.split_settings(settings)[1] == ["denoise.strength=2"]
    device = rig.build_device("layered", "phone", settings, size="64x36", illuminant="3200K")
    assert (device.camera.lens.f_number, device.camera.shape) == (4, (36, 64))
    assert (device.scene.lux, device.scene.illuminant) == (5, 3200)
    assert np.min(device.truth().depth_m) == pytest.approx(0.7)
    assert rig.build_scene("cat", depth="3").distance_m == pytest.approx(3)
    assert [file.name for file in rig.input_files("a.jpg", "b.toml", "c.png")] == [
        "a.jpg",
        "b.toml",
        "c.png",
    ]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"size": "big"}, "WIDTHxHEIGHT"),
        ({"size": "0x0"}, "--size 0x0: columns"),
        ({"settings": ["camera.lens.f_number=-1"]}, "camera: lens.f_number"),
        ({"settings": ["scene.luxx=1"]}, "did you mean 'lux'"),
        ({"settings": ["scene.depth=1"]}, "--depth"),
        ({"depth": "nan"}, "depth must be metres above 0"),
        ({"depth": "1,5"}, "with a point"),
    ],
)
def test_the_rig_refuses_by_name(options, words):
    with pytest.raises(SettingError, match=words):
        rig.build_device("flat", None, **options)


def test_a_warm_shot_does_not_import_colour_science():
    shoot(Camera.load().resized(32), scenes.load("flat"))
    script = (
        "import sys, scenes, sensor_sim as s;"
        "s.shoot(s.Camera.load().resized(32), scenes.load('flat', illuminant=6000));"
        "sys.exit('colour' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0

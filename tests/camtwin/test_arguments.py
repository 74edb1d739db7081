"""What holds for the arguments of all packages: names for objects, and `encoding`."""

import numpy as np
import pytest

import isp
import scenes
import sensor_sim
from camtwin.lab import measure
from isp.color import srgb_decode, srgb_encode
from sensor_sim import Camera

CAMERA = Camera.load("phone").resized(96)
PICTURE = np.random.default_rng(0).integers(20, 236, (24, 32, 3), np.uint8)
LINEAR = srgb_decode(PICTURE / 255)


def painted(scene):
    return scene.layers[0].paint(scenes.View(24, 32), np.eye(3)).transpose(1, 2, 0)


def test_the_simulator_takes_names_files_and_pictures(tmp_path):
    (tmp_path / "small.toml").write_text(CAMERA.to_toml())
    named = sensor_sim.shoot(tmp_path / "small.toml", "cat")
    assert np.array_equal(named.counts, sensor_sim.shoot(CAMERA, scenes.load("cat")).counts)
    device = sensor_sim.SimulatedCamera("phone", PICTURE)
    device.camera, device.scene = "full_frame", "flat"
    assert (device.camera, device.scene.name) == (Camera.load("full_frame"), "flat")


@pytest.mark.parametrize("scene", [PICTURE, scenes.load("flat")])
def test_depth_and_settings_apply_to_objects_too(scene):
    loaded = scenes.load(scene, 4.0, lux=7)
    assert (loaded.distance_m, loaded.lux, scenes.source_file(scene)) == (4, 7, None)


def test_frames_pictures_and_pipelines_may_be_files(tmp_path):
    frame, pipeline = sensor_sim.shoot(CAMERA, "cat"), isp.Pipeline.of("neutral")
    raw, picture, toml = (tmp_path / name for name in ("a.dng", "a.png", "a.toml"))
    image = pipeline.process(frame).image
    isp.io.write_dng(raw, frame)
    isp.io.write_picture(picture, image)
    pipeline.save(toml)
    assert np.array_equal(isp.Governor(toml).process(raw).image, image)
    assert measure.psnr(picture, image) == np.inf
    assert np.array_equal(isp.vision.sobel(picture), isp.vision.sobel(image))
    assert isp.control.estimate_white_balance(raw) == isp.control.estimate_white_balance(frame)
    merged = [isp.merging.average_burst([item, item]).counts for item in (raw, frame)]
    assert np.array_equal(*merged)
    with pytest.raises(isp.CamtwinError, match=r"a\.dng"):
        isp.io.write_dng(raw, raw)


def test_emva_simulates_a_set_for_a_camera(tmp_path):
    result = measure.emva("machine_vision", save=tmp_path)
    assert result.configured == sensor_sim.configured_emva("machine_vision")
    assert result.gain_dn_per_e == pytest.approx(result.configured["gain_dn_per_e"], rel=0.03)
    with pytest.raises(isp.SettingError, match="go with a camera"):
        measure.emva(tmp_path, seed=1)


@pytest.mark.parametrize(
    "function",
    [Camera.load, scenes.load, isp.Pipeline.of, isp.io.encode_dng, measure.emva, measure.mtf],
)
def test_a_wrong_type_is_named(function):
    with pytest.raises(isp.CamtwinError, match="not dict"):
        function({})


@pytest.mark.parametrize("make", [scenes.from_picture, scenes.load])
def test_a_scene_follows_its_pictures_encoding(make):
    for picture, encoding in [(PICTURE, None), (LINEAR, None), (PICTURE / 255, "srgb")]:
        assert np.allclose(painted(make(picture, encoding=encoding)), LINEAR, atol=1e-6)
    assert np.allclose(painted(make(PICTURE, encoding="linear")), PICTURE / 255, atol=1e-6)
    with pytest.raises(isp.SettingError, match="unknown encoding"):
        make(PICTURE, encoding="gamma")


def test_the_same_light_gives_the_same_result_in_either_encoding():
    linear, curved = (LINEAR, LINEAR[::-1]), (PICTURE / 255, PICTURE[::-1] / 255)
    expected = pytest.approx(measure.compare(*curved), abs=1e-4)
    assert measure.compare(*linear, encoding="linear") == expected
    fused = srgb_encode(isp.merging.fuse_exposures(linear, encoding="linear"))
    assert np.allclose(fused, isp.merging.fuse_exposures(curved), atol=1e-3)
    stack = isp.control.FocalStack([PICTURE, PICTURE], encoding="srgb")
    assert np.allclose(stack.frame(0).normalized(), LINEAR, atol=1e-6)
    encode = isp.io.encode_picture
    assert encode(LINEAR, "png", encoding="linear") == encode(PICTURE, "png")


def test_encoding_agrees_with_the_older_arguments():
    plane = LINEAR[..., 0]
    assert np.array_equal(isp.demosaic(plane, encoding="linear"), isp.demosaic(plane, linear=True))
    wiener = isp.vision.wiener
    assert np.array_equal(wiener(plane, sigma=1, encoding=None), wiener(plane, sigma=1))

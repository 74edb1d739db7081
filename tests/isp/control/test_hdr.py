"""The firmware with an HDR sensor."""

import numpy as np
import pytest

import scenes
from isp.control import Firmware, FirmwareSettings, estimate_white_balance
from isp.linearization import linear_frame
from sensor_sim import Camera, SimulatedCamera

CAMERA = Camera.load("automotive_hdr").resized(192, 108).switched("vignetting", False)


def settled(scene, camera=CAMERA, **exposure):
    settings = {f"exposure.{key}": value for key, value in exposure.items()}
    firmware = Firmware(SimulatedCamera(camera, scene), FirmwareSettings().updated(settings))
    assert firmware.settle().exposure_settled
    return firmware.step()[0], firmware


def shown(frame):
    return linear_frame(frame).normalized() * 2**frame.baseline_stops


def gray(frame):
    values = shown(frame)
    return (values[::2, ::2] + 4 * values[::2, 1::2] + values[1::2, 1::2]).mean() / 6


@pytest.mark.parametrize("lux", [3, 300, 100_000])
def test_grey_is_shown_as_grey_and_the_time_catches_leds(lux):
    frame, _ = settled(scenes.load("flat", lux=lux))
    assert gray(frame) == pytest.approx(0.18, rel=0.05)
    assert frame.exposure.seconds >= 1 / 90


def test_settings_change_the_time_and_the_brightness():
    day = scenes.load("flat", lux=20_000)
    assert settled(day, led_hz=0)[0].exposure.seconds < 0.001
    assert settled(day, mains_hz=50)[0].exposure.seconds == pytest.approx(0.02)
    assert gray(settled(day, compensation_stops=1)[0]) == pytest.approx(0.36, rel=0.05)
    short, long = (gray(settled(day, seconds=time, gain=1)[0]) for time in (0.001, 0.002))
    assert long == pytest.approx(2 * short, rel=0.02)


def test_a_lamp_costs_gain_and_neither_time_nor_brightness():
    wall = scenes.load("flat", lux=3)
    camera = CAMERA.switched("flare", False)
    plain, lit = (settled(scene, camera)[0] for scene in (wall, wall.with_lamp(5e4, size=0.06)))
    assert plain.exposure.gain == 4
    assert lit.exposure.gain < 2
    assert lit.exposure.seconds == plain.exposure.seconds
    assert linear_frame(lit).normalized().max() < 0.96
    assert np.median(shown(lit)) == pytest.approx(np.median(shown(plain)), rel=0.2)


def test_the_time_gives_way_before_the_scene_burns_out():
    camera = CAMERA.updated({"hdr.exposure_ratios": [], "hdr.small_diode": 0.1})
    frame, _ = settled(scenes.load("flat", lux=100_000), camera)
    assert 0.3 < linear_frame(frame).normalized().max() * frame.white_level / frame.clip_level < 1


def test_white_balance_sees_the_shadows():
    frame, firmware = settled(scenes.load("color_checker", lux=20, illuminant="A"))
    truth = firmware.device.truth().white_balance
    assert frame.white_balance == pytest.approx(truth, rel=0.1)
    assert estimate_white_balance(frame) == pytest.approx(truth, rel=0.1)


def test_a_bracket_keeps_its_steps():
    _, firmware = settled(scenes.load("flat", lux=5000))
    dark, light = map(gray, firmware.bracket([-1, 1]))
    assert (dark, light) == pytest.approx((0.09, 0.36), rel=0.05)


@pytest.mark.parametrize("dual_pixel", [False, True])
def test_autofocus_finds_its_subject(dual_pixel):
    settings = {"hdr.exposure_ratios": [16, 256], "sensor.dual_pixel": dual_pixel}
    device = SimulatedCamera(Camera.load().resized(240).updated(settings), "cat")
    assert Firmware(device).photograph().focus.focused
    assert device.truth().lens_position == pytest.approx(1, abs=0.15)

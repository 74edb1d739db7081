"""Focus on the simulator, whose lens takes time and has backlash."""

import numpy as np
import pytest

import scenes
from isp import SettingError
from isp.control import Firmware, FirmwareSettings, FocusSettings, Window, autofocus
from sensor_sim import Camera, SimulatedCamera


def rig(scene="gravel", start=0.0, camera=None, **settings):
    body = Camera.load("full_frame").resized(300).updated(camera or {})
    view = scenes.load(scene, **settings) if isinstance(scene, str) else scene
    device = SimulatedCamera(body, view, seed=3, focus=start)
    Firmware(device, FirmwareSettings(focus={"mode": "manual"})).settle()
    return device


def error(device, report, dioptres):
    device.capture()
    return abs(device.truth().lens_position - dioptres) / report.depth_of_focus


@pytest.mark.parametrize(
    "search", ["default", "phase", "ranging", "hybrid", "hill_climbing", "fibonacci", "libcamera"]
)
@pytest.mark.parametrize(("start", "dioptres"), [(0.0, 1.7), (2.4, 0.3)])
def test_searches_land_within_half_a_depth_of_focus(search, start, dioptres):
    device = rig(start=start, distance_m=1 / dioptres)
    began = device.seconds
    report = autofocus(device, FocusSettings(search=search))
    assert device.seconds - began == pytest.approx(report.frames / 30)
    assert report.seconds == pytest.approx(report.frames / 30)
    assert report.focused and error(device, report, dioptres) < 0.5
    assert report.travel >= abs(report.position - start)
    assert report.frames <= 8 or search in ("hill_climbing", "fibonacci", "libcamera")


def test_backlash_of_several_depths_of_focus_is_made_up_for():
    device = rig(start=1.1, distance_m=1, camera={"motor.backlash_steps": 240})
    report = autofocus(device)
    assert report.reversals and report.focused and error(device, report, 1) < 0.6


@pytest.mark.parametrize("search", ["default", "phase", "hybrid", "hill_climbing"])
@pytest.mark.parametrize("lux", [5, 500])
def test_a_blank_wall_is_not_focused(search, lux):
    assert not autofocus(rig("blank_wall", lux=lux), FocusSettings(search=search)).focused


def test_a_subject_nearer_than_the_lens_reaches_is_not_focused():
    report = autofocus(rig(distance_m=0.3))
    assert not report.focused and report.position == pytest.approx(2.5, abs=0.05)


def test_glass_stops_the_range_finder_but_not_the_hybrid():
    for search, dioptres in (("ranging", 2.0), ("hybrid", 0.2)):
        device = rig(distance_m=5, window_m=0.5, camera={"sensor.dual_pixel": False})
        report = autofocus(device, FocusSettings(search=search))
        assert error(device, report, dioptres) < 1
    with pytest.raises(SettingError, match="phase-detection pixels"):
        autofocus(device, FocusSettings(search="phase"))


def test_a_trigger_walks_the_states_and_focuses_on_its_window():
    scene = scenes.load("gravel", distance_m=5).with_object(0.6, size=0.5, center=(0, -0.48))
    device = rig(scene)
    firmware = Firmware(device, FirmwareSettings(focus={"mode": "manual"}))
    assert firmware.settle().focus_state == "idle" and firmware.focus_report is None
    firmware.trigger_focus(Window.around(0.18, 0.5))
    states, lengths = [], []
    while "focused" not in states[-1:] and len(states) < 20:
        states.append(firmware.step()[1].focus_state)
        lengths.append(len(firmware.focus_report.path))
    assert set(states[:-1]) == {"scanning"} and lengths == list(range(1, len(states) + 1))
    assert error(device, firmware.focus_report, 1 / 0.6) < 1
    device.scene = scenes.load("brick", distance_m=3)
    assert {firmware.step()[1].focus_state for _ in range(12)} == {"focused"}


def test_a_held_position_overrides_a_search_under_way():
    firmware = Firmware(rig(distance_m=0.5))
    while firmware.step()[1].focus_state != "scanning":
        pass
    firmware.settings = firmware.settings.updated({"focus.position": 0.8})
    photo = firmware.photograph()
    assert photo.focus is None and not photo.frame.readout.lens_moving
    assert firmware.device.truth().lens_position == pytest.approx(0.8, abs=0.01)
    with pytest.raises(SettingError, match=r"reaches from 0 to 2\.5"):
        firmware.settings = firmware.settings.updated({"focus.position": 3})


def continuous(device):
    firmware = Firmware(device, FirmwareSettings(focus={"mode": "continuous"}))
    firmware.settle()
    return firmware


def test_continuous_focus_follows_a_subject_that_only_comes_nearer():
    device = rig(distance_m=2)
    firmware = continuous(device)
    device.scene = device.scene.at_distance(0.8)
    assert [firmware.step()[1] for _ in range(20)][-1].focus_state == "focused"
    assert error(device, firmware.focus_report, 1.25) < 1


@pytest.mark.parametrize("scene", ["gravel", "blank_wall"])
def test_continuous_focus_ignores_a_change_of_light(scene):
    device = rig(scene, lux=3000)
    firmware = continuous(device)
    positions = []
    for lux in (3000, 5, 400):
        device.scene = device.scene.updated({"lux": lux})
        positions += [firmware.step()[1].lens_position for _ in range(20)]
    assert np.ptp(positions) == 0


@pytest.mark.parametrize("frames", [2, 3, 4, 5])
def test_continuous_focus_recovers_when_the_subject_leaves_during_a_search(frames):
    background = scenes.load("gravel", distance_m=4)
    device = rig(background.with_object(0.5))
    firmware = Firmware(device, FirmwareSettings(focus={"mode": "continuous"}))
    for _ in range(frames):
        firmware.step()
    device.scene = background
    assert [firmware.step()[1] for _ in range(35)][-1].focus_state == "focused"
    assert error(device, firmware.focus_report, 0.25) < 1

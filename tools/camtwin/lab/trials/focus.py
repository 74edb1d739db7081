"""Trials of single and continuous autofocus."""

from collections.abc import Collection
from dataclasses import asdict
from itertools import pairwise
from typing import Literal

import numpy as np

import scenes
from camtwin.lab.trials.conditions import (
    CAMERAS,
    Draw,
    OnFrame,
    Record,
    load_camera,
    name_of,
)
from camtwin.lab.trials.hardware import TOLERANCE_SHARE, Hardware, with_hardware
from isp.control import (
    Firmware,
    FirmwareSettings,
    FocusRange,
    FocusSettings,
    autofocus,
)
from isp.errors import SettingError
from isp.settings.specs import parse_spec
from scenes import SceneLike
from sensor_sim import SimulatedCamera
from sensor_sim.camera import CameraLike
from sensor_sim.factory import capabilities

FOCUS_SCENES = (
    *("astronaut", "cat", "coffee", "rocket", "brick", "grass", "gravel", "text"),
    *("dead_leaves", "color_checker", "siemens_star", "slanted_edge", "motorcycle", "layered"),
)
_CONTRAST_SEARCHES = (
    *("default", "predictive", "bayesian", "global", "binary", "fibonacci"),
    *("hill_climbing", "rule_based", "function_fitting", "libcamera", "adaptive"),
)
_LONGEST_REFOCUS_FRAMES = 60


def _set_up(
    seed: int,
    scene: SceneLike | None,
    camera: CameraLike | None,
    lux: float | None,
    columns: int | None,
    nearest: float = 0.9,
    phase: bool = False,
    hardware: Hardware | None = None,
    keep: Collection[str] = (),
) -> tuple[SimulatedCamera, FocusRange, Record]:
    """Put a subject, and the lens, anywhere in the lens's range."""
    draw = Draw(seed)
    scene, camera = draw.choice(FOCUS_SCENES, scene), draw.choice(CAMERAS, camera)
    lux, model, subject = draw.lux(lux), load_camera(camera, columns), scenes.load(scene)
    if not phase:
        # Phase pixels take twice as long to simulate as the picture does.
        model = model.updated({"sensor.dual_pixel": False})
    limits = capabilities(model).focus
    if limits is None or limits.lens is None:
        raise SettingError(f"the camera '{name_of(camera)}' has a fixed focus")
    span = limits.maximum - limits.minimum
    distance_m = 1 / (max(limits.minimum, 0) + span * draw.uniform(0.02, nearest))
    start = limits.minimum + span * draw.uniform(0, 1)
    subject = subject.updated({"lux": lux, "distance_m": distance_m})
    conditions = {"seed": seed, "scene": name_of(scene), "camera": name_of(camera), "lux": lux}
    conditions |= {"distance_m": distance_m, "start": start}
    if hardware is not None:
        model, conditions["hardware"] = with_hardware(model, hardware, draw, keep)
    return SimulatedCamera(model, subject, seed=seed, focus=start), limits, conditions


def focus_error(device: SimulatedCamera, depth_of_focus: float) -> float:
    """Return the depths of focus from the glass to the median distance in the default window."""
    truth = device.truth()
    return float(truth.lens_position - truth.focus()) / depth_of_focus


def focus_trial(
    seed: int,
    search: str = "default",
    measure: str = "tenengrad",
    *,
    scene: SceneLike | None = None,
    camera: CameraLike | None = None,
    lux: float | None = None,
    columns: int | None = None,
    on_frame: OnFrame = None,
    hardware: Hardware | None = None,
    keep: Collection[str] = (),
) -> Record:
    """Focus once, after exposure has settled.

    Returns the conditions, the `FocusReport`'s fields, the signed `error` in depths of focus,
    `success` (within one of them) and `false_claim` (said to be focused, but not within one).
    `hardware` gives the camera faults, but for the settings in `keep`, and limits the `tolerance`
    for success to a 24th of the lens's range.
    """
    phase = parse_spec(search)[0].lower() not in _CONTRAST_SEARCHES
    device, limits, conditions = _set_up(
        seed, scene, camera, lux, columns, phase=phase, hardware=hardware, keep=keep
    )
    focus = FocusSettings(mode="manual", search=search, measure=measure)
    firmware = Firmware(device, FirmwareSettings(focus=focus))
    firmware.settle()
    report = autofocus(device, focus)
    assert report.depth_of_focus is not None
    frame = device.capture()
    if on_frame:
        on_frame(frame)
    error = focus_error(device, report.depth_of_focus)
    tolerance = report.depth_of_focus
    if hardware is not None:
        tolerance = min(tolerance, TOLERANCE_SHARE * (limits.maximum - limits.minimum))
    success = abs(error) * report.depth_of_focus <= tolerance
    outcome = {"true_position": device.truth().focus(), "error": error, "success": success}
    outcome |= {"tolerance": tolerance, "false_claim": report.focused and not success}
    return {**conditions, "search": search, "measure": measure, **asdict(report), **outcome}


def _continuous(device: SimulatedCamera) -> Firmware:
    firmware = Firmware(device, FirmwareSettings(focus=FocusSettings(mode="continuous")))
    firmware.settle()
    return firmware


def still_scene_trial(
    seed: int,
    *,
    scene: SceneLike | None = None,
    camera: CameraLike | None = None,
    lux: float = 5.0,
    frames: int = 300,
    columns: int | None = None,
) -> Record:
    """Leave continuous focus before a still scene; `moves` counts frames with lens travel."""
    device, _, conditions = _set_up(seed, scene, camera, lux, columns)
    firmware = _continuous(device)
    positions = [firmware.step()[1].lens_position for _ in range(frames + 1)]
    return {**conditions, "frames": frames, "moves": int(np.count_nonzero(np.diff(positions)))}


def continuous_trial(
    seed: int,
    *,
    scene: SceneLike | None = None,
    camera: CameraLike | None = None,
    lux: float | None = None,
    columns: int | None = None,
) -> Record:
    """Let a near object enter the window, and later leave it.

    `enter_frames` and `leave_frames` count from the change until the firmware says "focused" with
    the lens within one depth of focus. They are None if that takes more than 60 frames.
    """
    device, limits, conditions = _set_up(seed, scene, camera, lux, columns, nearest=0.25)
    near_m = 1 / (limits.maximum * Draw(seed + 2**32).uniform(0.5, 0.9))
    firmware, background = _continuous(device), device.scene
    record = {**conditions, "object_m": near_m}
    changes = {"enter": background.with_object(near_m, seed=seed % 4), "leave": background}
    for name, changed in changes.items():
        for _ in range(10):
            firmware.step()
        device.scene = changed
        record[f"{name}_frames"] = _frames_to_focus(firmware, device)
    return record


def motion_trial(
    seed: int,
    motion: Literal["pan", "hand", "approach"],
    *,
    scene: SceneLike | None = None,
    camera: CameraLike | None = None,
    frames: int = 150,
    columns: int | None = None,
    hardware: Hardware | None = None,
) -> Record:
    """Leave continuous focus on while the camera pans, shakes in the hand, or nears the subject.

    A pan crosses 0.05 to 0.2 frames a second. An approach, also in the hand, covers a quarter of
    the lens's range in the first half of the frames. `restarts` counts the searches that began,
    `retries` those of them that followed a failed one, and `error` is the last frame's.
    """
    device, limits, conditions = _set_up(seed, scene, camera, None, columns, 0.6, False, hardware)
    firmware, draw = _continuous(device), Draw(seed + 2**32)
    speed = draw.uniform(0.05, 0.2) * draw.choice((-1, 1))
    # A pan's offset counts from the clock's start, so the search is repeated on the moving scene.
    moving = {"velocity": (0, speed)} if motion == "pan" else {"shake_degrees": 0.1}
    device.scene = subject = device.scene.updated(moving)
    firmware.trigger_focus()
    states = [firmware.settle().focus_state]
    for index in range(frames):
        if motion == "approach" and index < frames // 2 and index % 3 == 0:
            nearer = (limits.maximum - limits.minimum) / 4 * (index + 1) / (frames // 2)
            device.scene = subject.at_distance(1 / (1 / conditions["distance_m"] + nearer))
        states.append(firmware.step()[1].focus_state)
    resting = [state in ("focused", "failed") for state in states]
    restarts = sum(before and not after for before, after in pairwise(resting))
    retries = sum(before == "failed" != after for before, after in pairwise(states))
    report = firmware.focus_report
    assert report is not None and report.depth_of_focus is not None
    outcome: Record = {"restarts": restarts, "retries": retries}
    outcome["error"] = focus_error(device, report.depth_of_focus)
    return {**conditions, "motion": motion, **outcome}


def _frames_to_focus(firmware: Firmware, device: SimulatedCamera) -> int | None:
    for count in range(1, _LONGEST_REFOCUS_FRAMES + 1):
        status = firmware.step()[1]
        depth = firmware.focus_report and firmware.focus_report.depth_of_focus
        claimed = status.focus_state == "focused"
        if claimed and depth and abs(focus_error(device, depth)) <= 1:
            return count
    return None

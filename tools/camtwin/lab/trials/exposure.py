"""Trials of automatic exposure: how rightly it meters, and how it follows a step in the light."""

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
from isp.control import ExposureSettings, Firmware, FirmwareSettings, FocusSettings
from isp.control.metering import MIDDLE_GRAY
from isp.control.program import sensitivity
from scenes import SceneLike
from sensor_sim import SimulatedCamera
from sensor_sim.camera import CameraLike

EXPOSURE_SCENES = (
    *("motorcycle", "astronaut", "cat", "coffee", "rocket", "brick", "text"),
    *("color_checker", "dead_leaves", "blank_wall", "backlit", "layered"),
)
# Where white lies when an 18 % grey card is at the level that the firmware aims for.
RIGHT_WHITE_LEVEL = MIDDLE_GRAY / 0.18
_FRAMES = 20
_TOLERANCE_STOPS = 1 / 6


def exposure_trial(
    seed: int,
    metering: str = "default",
    *,
    scene: SceneLike | None = None,
    camera: CameraLike | None = None,
    stops: float | None = None,
    columns: int | None = 192,
    on_frame: OnFrame = None,
) -> Record:
    """Step the light by `stops` (by default 6, up or down) once exposure has settled.

    `errors` gives, in stops, how far each later frame's true exposure is from the one before the
    step. `settle_frames` counts the frames until it stays within 1/6 stop (None: not in 20), and
    `overshoot_stops` is the furthest that it swings past. `clipped` and `mean_level` describe the
    settled frame.
    """
    draw = Draw(seed)
    scene, camera = draw.choice(EXPOSURE_SCENES, scene), draw.choice(CAMERAS, camera)
    stops = draw.choice((6.0, -6.0), stops)
    lux = 2 ** (draw.uniform(6, 9) + max(-stops, 0))
    subject = scenes.load(scene).updated({"lux": lux})
    device = SimulatedCamera(load_camera(camera, columns), subject, seed=seed)
    settings = FirmwareSettings(
        exposure=ExposureSettings(metering=metering), focus=FocusSettings(mode="manual")
    )
    firmware = Firmware(device, settings)
    firmware.settle()
    for _ in range(8):
        before = firmware.step()[0]
    device.scene = subject.updated({"lux": lux * 2**stops})
    exposures = [before.exposure, *(firmware.step()[0].exposure for _ in range(_FRAMES))]
    amounts = np.log2([sensitivity(exposure) for exposure in exposures if exposure])
    errors = amounts[1:] - amounts[0] + stops
    unsettled = np.flatnonzero(np.abs(errors) > _TOLERANCE_STOPS)
    frames = int(unsettled[-1]) + 1 if unsettled.size else 0
    if on_frame:
        on_frame(before)
    levels = before.normalized()
    return {
        "seed": seed,
        "scene": name_of(scene),
        "camera": name_of(camera),
        "lux": lux,
        "stops": stops,
        "metering": metering,
        "delay_frames": device.capabilities.exposure_delay_frames,
        "errors": errors.tolist(),
        "settle_frames": frames if frames < _FRAMES else None,
        "overshoot_stops": max(float((-np.sign(stops) * errors).max()), 0.0),
        "clipped": float((levels >= 0.98).mean()),
        "mean_level": float(levels.mean()),
    }


def snow(seed: int) -> scenes.Scene:
    """Return drifts that reflect 75 to 90 %, in two scenes of three with a dark figure on them."""
    draw = Draw(seed)
    rows, columns = np.mgrid[:64, :96] / 64
    drifts = np.sin(draw.uniform(4, 12) * rows + 2 * np.sin(draw.uniform(2, 8) * columns))
    picture = draw.uniform(0.75, 0.9) + 0.06 * drifts
    if seed % 3:
        figure = np.hypot(rows - 0.55, 2 * (columns - draw.uniform(0.4, 1.1))) < draw.uniform(
            0, 0.4
        )
        picture[figure] = draw.uniform(0.03, 0.2)
    return scenes.from_picture(picture, encoding="linear", name="snow")


def metering_trial(
    seed: int, scene: SceneLike, metering: str = "default", *, columns: int | None = 160
) -> Record:
    """Meter a scene in good light; `stops` is how much brighter than by an incident-light meter."""
    draw = Draw(seed)
    camera, lux = draw.choice(CAMERAS), draw.lux()
    subject = scenes.load(scene).updated({"lux": lux})
    device = SimulatedCamera(
        load_camera(camera, columns), subject, seed, focus=1 / subject.distance_m
    )
    settings = FirmwareSettings(
        exposure=ExposureSettings(metering=metering), focus=FocusSettings(mode="manual")
    )
    status = Firmware(device, settings).photograph().status
    return {
        "seed": seed,
        "scene": name_of(scene),
        "camera": camera,
        "lux": lux,
        "settled": status.exposure_settled,
        "stops": float(np.log2(device.truth().white_level / RIGHT_WHITE_LEVEL)),
    }

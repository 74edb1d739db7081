"""Trials of white balance under known light."""

import numpy as np

import scenes
from camtwin.lab.lights import angular_error
from camtwin.lab.trials.conditions import (
    CAMERAS,
    Draw,
    OnFrame,
    Record,
    load_camera,
    name_of,
)
from isp.control import Firmware, FirmwareSettings, FocusSettings, estimate_white_balance
from scenes import SceneLike
from sensor_sim import SimulatedCamera
from sensor_sim.camera import CameraLike

ILLUMINANTS = ("A", "halogen", "D50", "D65", "D75", "FL2", "FL7", "FL11", "LED-B1", "LED-B3")
ONE_COLOR_SCENES = ("coffee", "cat", "rocket")
# Grey scenes are left out: every estimator is exact on them.
COLOR_SCENES = (
    *("motorcycle", "astronaut", "color_checker", "dead_leaves", "layered"),
    *ONE_COLOR_SCENES,
)


def white_balance_trial(
    seed: int,
    method: str = "default",
    *,
    scene: SceneLike | None = None,
    camera: CameraLike | None = None,
    illuminant: str | float | None = None,
    lux: float | None = None,
    columns: int | None = 288,
    on_frame: OnFrame = None,
) -> Record:
    """Estimate the light of a metered still; `error_degrees` is its angle from the true light."""
    draw = Draw(seed)
    scene, camera = draw.choice(COLOR_SCENES, scene), draw.choice(CAMERAS, camera)
    illuminant, lux = draw.choice(ILLUMINANTS, illuminant), draw.lux(lux)
    subject = scenes.load(scene).updated({"illuminant": illuminant, "lux": lux})
    model = load_camera(camera, columns)
    device = SimulatedCamera(model, subject, seed=seed, focus=1 / subject.distance_m)
    frame = (
        Firmware(device, FirmwareSettings(focus=FocusSettings(mode="manual"))).photograph().frame
    )
    if on_frame:
        on_frame(frame)
    gains = estimate_white_balance(frame.replace(white_balance=None), method)
    true_gains = tuple(map(float, device.truth().white_balance))
    return {
        "seed": seed,
        "scene": name_of(scene),
        "camera": name_of(camera),
        "illuminant": illuminant,
        "lux": lux,
        "method": method,
        "gains": gains,
        "true_gains": true_gains,
        "error_degrees": angular_error(1 / np.array(gains), 1 / np.array(true_gains)),
    }

"""Trials of white balance under known light."""

import numpy as np
from numpy.typing import ArrayLike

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
from isp import Exposure, RawFrame
from isp.control import Device, Firmware, FirmwareSettings, FocusSettings, estimate_white_balance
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
SATURATED_COLORS = {
    "red": (0.7, 0.04, 0.04),
    "orange": (0.8, 0.25, 0.02),
    "yellow": (0.8, 0.7, 0.04),
    "green": (0.05, 0.5, 0.05),
    "cyan": (0.04, 0.55, 0.65),
    "blue": (0.04, 0.06, 0.6),
    "magenta": (0.65, 0.05, 0.55),
}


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


def _video(device: Device) -> Firmware:
    firmware = Firmware(device, FirmwareSettings(focus=FocusSettings(mode="manual")))
    firmware.settle()
    return firmware


def _degrees(gains: ArrayLike, others: ArrayLike) -> float:
    return angular_error(1 / np.array(gains), 1 / np.array(others))


def saturated_trial(seed: int, *, color: str | None = None, columns: int | None = 96) -> Record:
    """Cut from a scene to a shaded surface of one strong colour, and measure the gains' drift."""
    draw = Draw(seed)
    color = draw.choice(tuple(SATURATED_COLORS), color)
    light = {"illuminant": draw.choice(ILLUMINANTS), "lux": draw.lux()}
    model, scene = load_camera(draw.choice(CAMERAS), columns), draw.choice(COLOR_SCENES)
    device = SimulatedCamera(model, scenes.load(scene).updated(light), seed)
    firmware = _video(device)
    before = [firmware.step()[1].white_balance for _ in range(12)][-1]
    shading = np.random.default_rng(seed).uniform(0.6, 1, (8, 12, 1))
    surface = scenes.from_picture(shading * SATURATED_COLORS[color], encoding="linear")
    device.scene = surface.updated(light)
    drift = max(_degrees(firmware.step()[1].white_balance, before) for _ in range(30))
    return {"seed": seed, "color": color, **light, "drift_degrees": drift}


class _TwoLights:
    """A camera before a scene with a `share` of tungsten light, and daylight for the rest."""

    def __init__(self, daylight: SimulatedCamera, tungsten: SimulatedCamera) -> None:
        self._cameras = daylight, tungsten
        self.capabilities = daylight.capabilities
        self.share: float | np.ndarray = 0.0

    def set_exposure(self, exposure: Exposure) -> None:
        for camera in self._cameras:
            camera.set_exposure(exposure)

    def move_lens(self, position: float) -> None:
        for camera in self._cameras:
            camera.move_lens(position)

    def capture(self) -> RawFrame:
        first, second = (camera.capture() for camera in self._cameras)
        counts = (1 - self.share) * first.counts + self.share * second.counts
        return first.replace(counts=np.rint(counts).astype(first.counts.dtype))


def mixed_light_trial(seed: int, *, across: bool = False, columns: int | None = 96) -> Record:
    """Go from daylight to tungsten in 90 frames: everywhere at once, or `across` the frame.

    `progress` is the share of the gains' whole way that each frame has gone, in logarithms.
    """
    draw = Draw(seed)
    scene, lux = draw.choice(COLOR_SCENES), draw.lux()
    model = load_camera(draw.choice(CAMERAS), columns)
    lit = (scenes.load(scene).updated({"illuminant": name, "lux": lux}) for name in ("D65", "A"))
    daylight, tungsten = (SimulatedCamera(model, subject, seed) for subject in lit)
    device = _TwoLights(daylight, tungsten)
    firmware, gains = _video(device), []
    for share in np.clip(np.arange(-10, 115) / 90, 0, 1):
        edge = np.clip(4 * (1.25 * share - np.linspace(0, 1, model.shape[1])), 0, 1)
        device.share = edge if across else share
        gains.append(firmware.step()[1].white_balance)
    way = np.log(gains[10:]) - np.log(gains[10])
    progress = way @ way[-1] / max(way[-1] @ way[-1], 1e-9)
    return {
        "seed": seed,
        "scene": scene,
        "progress": progress.tolist(),
        "largest_step_degrees": max(map(_degrees, gains[10:], gains[11:])),
        "error_degrees": _degrees(gains[-1], tungsten.truth().white_balance),
    }

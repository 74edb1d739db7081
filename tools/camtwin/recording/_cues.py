"""What happens before a simulated camera in the course of a clip."""

import math
from functools import partial
from typing import Any

import scenes
from camtwin.recording._loop import Cue
from isp import SettingError
from isp.control import Firmware
from isp.settings.parameters import normal_key
from isp.settings.specs import parse_settings
from sensor_sim import SimulatedCamera

_DIMMING = 8
_NEAR_METRES = 0.7


def demonstration(device: SimulatedCamera, seconds: float) -> list[Cue]:
    """Give focus and exposure work to do: a portrait comes and goes, and the light dims."""
    layers = device.scene.layers
    prints = scenes.load("layered", middle_m=_NEAR_METRES).layers
    near = (*layers, *(layer for layer in prints if layer.depth_m == _NEAR_METRES))

    def change(settings: dict[str, Any]) -> None:
        device.scene = device.scene.updated(settings)

    return [
        Cue(0.2 * seconds, "a portrait comes", partial(change, {"layers": near})),
        Cue(0.45 * seconds, "it goes", partial(change, {"layers": layers})),
        Cue(0.7 * seconds, "the light dims", lambda: change({"lux": device.scene.lux / _DIMMING})),
    ]


def parse_cue(text: str, device: SimulatedCamera, firmware: Firmware, seconds: float) -> Cue:
    """Read `2.5:scene.lux=20` or `1:firmware.focus.position=2`, and check it now."""
    when, _, setting = text.partition(":")
    try:
        moment = float(when.strip().removesuffix("s"))
    except ValueError:
        moment = math.nan
    owner, _, change = setting.partition(".")
    if math.isnan(moment) or normal_key(owner) not in ("scene", "firmware"):
        raise SettingError(
            f"--at '{text}': write SECONDS:scene.KEY=VALUE or SECONDS:firmware.KEY=VALUE"
        )
    if not 0 <= moment < seconds:
        raise SettingError(f"--at '{text}': the clip runs from 0 to {seconds:g} seconds")
    settings = parse_settings([change])
    is_scene = normal_key(owner) == "scene"

    def act() -> None:
        if is_scene:
            device.scene = device.scene.updated(settings)
        else:
            firmware.settings = firmware.settings.updated(settings)

    (device.scene if is_scene else firmware.settings).updated(settings)
    return Cue(moment, setting.strip(), act)


class TrueFocus:
    """Tells the log where the subject in the focus window really is."""

    def __init__(self, device: SimulatedCamera, firmware: Firmware) -> None:
        self._device, self._firmware = device, firmware
        self._key: object = None
        self._position = math.nan

    def __call__(self) -> dict[str, float]:
        device, window = self._device, self._firmware.settings.focus.windows[0]
        scene = device.scene
        # A depth map takes longer than a frame, so a moving scene gets five a second.
        key = scene.layers_at(device.seconds), window, _moves(scene) and int(5 * device.seconds)
        if key != self._key:
            self._key, self._position = key, device.truth().focus(window.box(device.camera.shape))
        return {"true_position": self._position}


def _moves(scene: scenes.Scene) -> bool:
    return any(scene.velocity) or any(any(layer.velocity) for layer in scene.layers)

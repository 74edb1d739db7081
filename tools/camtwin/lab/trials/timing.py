"""Trials of exposure on sensors with unequal delays, coarse settings and dropped frames."""

from dataclasses import replace
from typing import Literal

import numpy as np

import scenes
from camtwin.lab.trials.conditions import Draw, Record, load_camera
from isp import Exposure, RawFrame
from isp.control import Firmware, FirmwareSettings
from isp.control.program import sensitivity
from sensor_sim import SimulatedCamera

Driver = Literal["stated", "unstated", "echo"]
_SCENES = ("astronaut", "cat", "brick", "dead_leaves", "layered")
_DELAYS = ((2, 1), (2, 0), (1, 2), (3, 1))
_FRAMES = 30


class _Driver:
    """Shows a simulator as a user's driver might, and keeps each frame's true exposure."""

    def __init__(self, camera: SimulatedCamera, kind: Driver, dropped: float, seed: int) -> None:
        self._camera, self._kind, self._dropped = camera, kind, dropped
        self._random = np.random.default_rng(seed)
        self._commanded: Exposure | None = None
        self.capabilities = camera.capabilities
        if kind != "stated":
            self.capabilities = replace(
                self.capabilities,
                exposure_delay_frames=0,
                gain_delay_frames=None,
                line_seconds=None,
            )
        self.stops: list[float] = []

    def set_exposure(self, exposure: Exposure) -> None:
        self._commanded = exposure
        self._camera.set_exposure(exposure)

    def move_lens(self, position: float) -> None:
        self._camera.move_lens(position)

    def capture(self) -> RawFrame:
        while self._random.random() < self._dropped:
            self._camera.capture()
        frame = self._camera.capture()
        assert frame.exposure is not None
        self.stops.append(float(np.log2(sensitivity(frame.exposure))))
        is_echo = self._kind == "echo" and self._commanded
        return frame.replace(exposure=self._commanded) if is_echo else frame


def flash_trial(
    seed: int, driver: Driver = "stated", *, dropped: float = 0.0, columns: int | None = 96
) -> Record:
    """Trade time for gain and back in steady light, then step the light by up to three stops.

    The `driver` states its delays and line time, or states neither, or also reports each command
    as if it applied at once. It loses the share `dropped` of its frames. `flash_stops` is how far a
    frame of the video strays during the trades, `overshoot_stops` how far it swings past its end
    after the step, and `hunting_stops` its range over the last ten frames.
    """
    draw = Draw(seed)
    name, (time_delay, gain_delay) = draw.choice(_SCENES), draw.choice(_DELAYS)
    lux, stops = 2 ** draw.uniform(6, 9), draw.uniform(-3, 3)
    hardware = {
        "readout.exposure_delay_frames": time_delay,
        "readout.gain_delay_frames": gain_delay,
        "readout.exposure_line_us": 18.9,
        "sensor.gain_law": "reciprocal",
        "sensor.gain_code_scale": 256,
    }
    scene = scenes.load(name).updated({"lux": lux})
    camera = SimulatedCamera(load_camera("phone", columns).updated(hardware), scene, seed)
    device = _Driver(camera, driver, dropped, seed)
    firmware = Firmware(device, FirmwareSettings().updated({"focus.mode": "manual"}))

    def video() -> np.ndarray:
        return np.array([device.stops[firmware.step()[1].index] for _ in range(_FRAMES)])

    before = video()[-1]
    seconds = firmware.step()[1].exposure_seconds
    trades, reached = [], []
    for longest in (seconds / 2 ** draw.uniform(0.5, 2), None):
        firmware.settings = firmware.settings.updated({"exposure.longest_seconds": longest})
        trades.append(video())
        reached.append(firmware.step()[1].exposure_seconds / (longest or seconds))
    camera.scene = scene.updated({"lux": lux * 2**stops})
    after = video()
    return {
        "seed": seed,
        "scene": name,
        "driver": driver,
        "delay_frames": [time_delay, gain_delay],
        "traded": bool(np.abs(np.log2(reached)).max() < 0.15),
        "flash_stops": float(np.abs(np.array(trades) - before).max()),
        "overshoot_stops": float((np.sign(stops) * (after[-1] - after)).max()),
        "hunting_stops": float(np.ptp(after[-10:])),
    }

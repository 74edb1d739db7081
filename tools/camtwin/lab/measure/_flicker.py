"""How steadily a camera shows a pulsed lamp: the flicker indices of IEEE P2020."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

import scenes
from camtwin.lab.measure._linear import Linear, Source
from camtwin.lab.measure._measurement import Measurement
from isp.color import Encoding
from isp.control import Firmware, FirmwareSettings
from isp.errors import InputError, SettingError
from isp.metadata import Box
from sensor_sim import Camera, SimulatedCamera
from sensor_sim.camera import CameraLike

_LEAST_CONTRAST = 0.1
_TOLERANCE = 0.1
_COLUMNS, _ROWS = 96, 64
_LAMP_SIZE = 0.2


@dataclass(frozen=True, eq=False, repr=False)
class Flicker(Measurement):
    """A lamp's linear level x in each frame, as a share of white, and what follows from it."""

    levels: np.ndarray
    off_levels: np.ndarray
    """The level that stands for the unlit lamp, in each frame."""
    modulation_index: float
    """(max − min) / (max + min). 0 is steady."""
    detection_index: float
    """The share of frames in which (x − off) / off is above 0.1."""
    mitigation_probability: float
    """The share of frames in which x lies within 10 % of its mean."""
    seconds: float | None = None
    """The exposure time, if the frames state one and the same."""
    notes: tuple[str, ...] = ()


def flicker(frames: Iterable[Source], roi: Box, off: Box, *, encoding: Encoding = None) -> Flicker:
    """Measure recorded frames. `roi` lies inside the lamp, and `off` looks as it does unlit.

    The indices follow the formulas of IEEE P2020, but not its test procedure.
    """
    levels, times, is_clipped = [], set(), False
    for frame in frames:
        linear = Linear.of(frame, encoding, srgb_by_default=True)
        lamp, unlit = linear.crop(Box(*roi)), linear.crop(Box(*off))
        levels.append((_level(lamp), _level(unlit)))
        is_clipped |= bool((lamp.values >= 0.98 * lamp.clip).mean() > 0.1)
        times.add(getattr(getattr(frame, "exposure", None), "seconds", None))
    if len(levels) < 2:
        raise InputError("flicker needs at least two frames")
    lit, unlit_levels = np.maximum(np.array(levels).T, 0)
    if not lit.any():
        raise InputError("the lamp's region is black in every frame")
    return Flicker(
        lit,
        unlit_levels,
        modulation_index=float((lit.max() - lit.min()) / (lit.max() + lit.min())),
        detection_index=float(np.mean(lit - unlit_levels > _LEAST_CONTRAST * unlit_levels)),
        mitigation_probability=float(np.mean(np.abs(lit / lit.mean() - 1) <= _TOLERANCE)),
        seconds=times.pop() if len(times) == 1 else None,
        notes=("the lamp clips, which hides some of its modulation",) * is_clipped,
    )


def _level(area: Linear) -> float:
    if min(area.shape) < area.period:
        raise SettingError(f"a region needs at least {area.period} pixels each way")
    colors = area.binned(area.period).mean(axis=(0, 1), dtype=np.float64)
    return float(colors @ area.weights)


def simulated_flicker(
    camera: CameraLike,
    *,
    hertz: float = 97.0,
    duty: float = 0.1,
    lux: float = 2000.0,
    brightness: float = 2.0,
    seconds: float | None = None,
    frames: int = 90,
    seed: int = 0,
) -> Flicker:
    """Film a pulsed lamp, `brightness` times as bright as white, on a grey wall under `lux`.

    The firmware exposes for the wall, with the time held at `seconds` if that is given.

    A frequency that is a multiple of the frame rate meets every frame in the same phase, and so
    looks steady.
    """
    if not 2 <= frames <= 10_000:
        raise SettingError(f"frames must lie between 2 and 10000, not {frames}")
    wall = scenes.load("flat", lux=lux)
    pulse = scenes.Pulse(hertz=hertz, duty=duty)
    scene = wall.with_lamp(brightness, pulse=pulse, size=_LAMP_SIZE)
    model = Camera.load(camera).resized(_COLUMNS, _ROWS).updated({"readout.binning": 1})
    # The wall beside the lamp stands for the unlit lamp, so nothing may set the two apart.
    for effect in ("defects", "dust", "flare", "vignetting", "color_shading"):
        model = model.switched(effect, False)
    device = SimulatedCamera(model, wall, seed)
    settings = {"exposure.seconds": seconds, "focus.mode": "manual"}
    Firmware(device, FirmwareSettings().updated(settings)).settle()
    device.scene = scene
    roi = Box(_ROWS // 2 - 3, _COLUMNS // 2 - 3, 6, 6)
    off = Box(roi.top, roi.left + 20, 6, 12)
    return flicker((device.capture() for _ in range(frames)), roi, off)

"""A camera that owes nothing to the simulator, and tells the firmware as little as it may.

It uses only the first version of the device protocol, so it states no delay, and not whether its
readout is a measurement. Its blur, noise and frame size are its own.
"""

from collections import deque
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import skimage.data
from scipy import ndimage, signal

from isp import Exposure, RawFrame
from isp.control import Capabilities, FocusRange, FocusSettings, LensModel, autofocus
from isp.metadata import Readout

Telling = Literal["truth", "command", "late_command", "command_and_flag", "nothing"]
TELLINGS = get_args(Telling)
RANGE_DIOPTRES, _F_NUMBER, _SHARP_PIXELS = 8.0, 2.0, 3.0
_LENS = LensModel(0.0075, 3e-6, _SHARP_PIXELS * 3e-6)
DEPTH_OF_FOCUS = _LENS.depth_of_focus(_F_NUMBER)
_PICTURES = ("camera", "coins", "page", "moon", "brick", "immunohistochemistry")


@dataclass
class ForeignCamera:
    """A flat subject before a lens that starts `delay` frames late, and moves at a steady speed."""

    picture: np.ndarray
    subject: float
    glass: float
    delay: int = 1
    telling: Telling = "command"
    dioptres_a_frame: float = 4.0
    blur: Literal["disc", "gaussian"] = "disc"
    blur_error: float = 1.0
    """The real blur over that of the stated lens model."""
    has_model: bool = True
    electrons: float = 3000.0
    seed: int = 0

    def __post_init__(self) -> None:
        focus = FocusRange(0.0, RANGE_DIOPTRES, 0.02, lens=_LENS if self.has_model else None)
        self.capabilities = Capabilities((0.01, 0.01), (1.0, 1.0), focus=focus)
        self._queue = deque([self.glass] * (self.delay + 1))
        self._random, self._index = np.random.default_rng(self.seed), 0

    def set_exposure(self, exposure: Exposure) -> None:
        """Do nothing: there is one setting."""

    def move_lens(self, position: float) -> None:
        self._queue[-1] = position

    def capture(self) -> RawFrame:
        self._queue.append(self._queue[-1])
        target, reach = self._queue.popleft(), self.dioptres_a_frame
        is_moving = abs(target - self.glass) > reach / 2
        self.glass += float(np.clip(target - self.glass, -reach, reach))
        told = {"truth": self.glass, "late_command": target}.get(self.telling, self._queue[-1])
        is_moving &= self.telling in ("truth", "command_and_flag")
        readout = Readout(self._index, self._index / 30, told, is_moving)
        self._index += 1
        light = self._random.poisson(self._blurred().clip(0) * self.electrons)
        counts = (light + self._random.normal(0, 3, light.shape)) / self.electrons * 959 + 64
        return RawFrame(
            counts.round().clip(0, 1023).astype(np.uint16),
            "grbg",
            black_level=64,
            white_level=1023,
            exposure=Exposure(seconds=0.01, f_number=_F_NUMBER),
            readout=None if self.telling == "nothing" else readout,
        )

    def _blurred(self) -> np.ndarray:
        radius = abs(self.glass - self.subject) / DEPTH_OF_FOCUS * _SHARP_PIXELS / 2
        radius *= self.blur_error
        if self.blur == "gaussian":
            return np.asarray(ndimage.gaussian_filter(self.picture, np.hypot(radius / 2, 0.6)))
        rim = int(radius) + 3
        distances = np.hypot(*np.mgrid[-rim : rim + 1, -rim : rim + 1])
        disc = ndimage.gaussian_filter(np.clip(radius + 0.5 - distances, 0, 1), 0.6)
        padded = np.pad(self.picture, rim, "symmetric")
        return np.asarray(signal.fftconvolve(padded, disc / disc.sum(), "valid"))


def draw_camera(seed: int, **given: object) -> ForeignCamera:
    """Draw a subject, a frame size, and whatever is not given of the hardware."""
    random = np.random.default_rng(seed)
    picture = np.atleast_3d(getattr(skimage.data, random.choice(_PICTURES))()).mean(axis=2)
    rows, columns = random.integers((150, 200), (300, 400))
    drawn = {
        "picture": 0.01 + 0.7 * (picture[:rows, :columns] / 255) ** 2.2,
        "subject": random.uniform(0.02, 0.9) * RANGE_DIOPTRES,
        "glass": random.uniform(0, RANGE_DIOPTRES),
        "delay": int(random.integers(4)),
        "telling": str(random.choice(TELLINGS)),
        "dioptres_a_frame": random.uniform(1.5, 8),
        "blur": str(random.choice(("disc", "gaussian"))),
        "blur_error": random.uniform(0.85, 1.15),
        "electrons": 10 ** random.uniform(2.7, 4),
    }
    return ForeignCamera(**drawn | given, seed=seed)  # type: ignore[arg-type]


def foreign_trial(seed: int, search: str = "default", **given: object) -> dict[str, float]:
    """Focus once. The lens must be in focus when the search ends, and stay so."""
    camera = draw_camera(seed, **given)
    report = autofocus(camera, FocusSettings(search=search))
    errors = [abs(camera.glass - camera.subject)]
    for _ in range(camera.delay + 1):
        camera.capture()
        errors.append(abs(camera.glass - camera.subject))
    success = max(errors) <= DEPTH_OF_FOCUS
    return {
        "success": success,
        "focused": report.focused,
        "false_claim": report.focused and not success,
        "frames": report.frames,
    }

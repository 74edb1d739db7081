"""The sharpness curve that a focus search walks, measured on a copy of the live camera."""

import numpy as np

from isp.control import MEASURES, FocusSettings
from isp.control.focus.plane import focus_plane
from isp.metadata import Exposure
from sensor_sim import SimulatedCamera

# Distances from the true focus as shares of the lens's range: close where the curve is steep, and
# in an order that gives its outline first.
_OFFSETS = (0.0, 0.12, 0.5, 0.03, 1.0, 0.25, 0.06, 0.015, 0.75, 0.18, 0.36)


class Sweep:
    """Takes one point at a time, so that the live loop goes on meanwhile.

    Attributes
    ----------
    points
        (dioptres, sharpness) so far, by position.
    """

    def __init__(
        self, device: SimulatedCamera, settings: FocusSettings, exposure: Exposure, truth: float
    ) -> None:
        reach = device.capabilities.focus
        assert reach is not None
        self.exposure = exposure
        self.points: list[tuple[float, float]] = []
        self._settings = settings
        self._copy: SimulatedCamera | None = SimulatedCamera(device.camera, device.scene, seed=1)
        offsets = np.outer(_OFFSETS, (1, -1)).ravel() * (reach.maximum - reach.minimum)
        positions = np.clip(truth + offsets, reach.minimum, reach.maximum)
        self._positions = list(dict.fromkeys(positions.tolist()))

    def advance(self) -> None:
        """Measure the next point, if any is left."""
        if self._copy is None:
            return
        position, settings = self._positions.pop(0), self._settings
        frame = self._copy.shoot(self.exposure, position)
        plane = focus_plane(frame, settings.windows[0], settings.channel)
        sharpness = float(MEASURES.get(settings.measure)(plane))
        self.points = sorted([*self.points, (position, sharpness)])
        if not self._positions:
            self._copy = None

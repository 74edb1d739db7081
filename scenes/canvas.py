"""Drawing upright shapes, given in metres, in the perspective of a driver's eye."""

import numpy as np
from numpy.typing import ArrayLike

from scenes.view import View

FOCAL_LENGTH = 1.25
"""In chart units."""
EYE_M = 1.3
HORIZON = 0.06


class Canvas:
    """Planes on a view. Places are metres to the right, above the ground, and ahead."""

    def __init__(self, view: View, planes: int = 3) -> None:
        self.view = view
        self.planes = np.zeros((planes, view.rows, view.columns), np.float32)

    def box(
        self,
        place: tuple[float, float, float],
        size: tuple[float, float],
        color: ArrayLike,
        rounding: float = 0.0,
    ) -> None:
        """Paint a rectangle of (width, height) around a place, perhaps with round corners."""
        part, x, y, cell = self._around(place, size[0] / 2, size[1] / 2)
        across, up = np.abs(x) - size[0] / 2 + rounding, np.abs(y) - size[1] / 2 + rounding
        outside = np.hypot(np.maximum(across, 0), np.maximum(up, 0))
        inside = rounding - outside - np.minimum(np.maximum(across, up), 0)
        self._cover(part, inside / cell, min(size) / cell, color)

    def disc(self, place: tuple[float, float, float], radius: float, color: ArrayLike) -> None:
        """Paint a disc."""
        self.box(place, (2 * radius, 2 * radius), color, radius)

    def line(
        self,
        place: tuple[float, float, float],
        step: tuple[float, float],
        width: float,
        color: ArrayLike,
    ) -> None:
        """Paint a stroke with round ends, from a place by (right, up) metres."""
        part, x, y, cell = self._around(place, abs(step[0]) + width, abs(step[1]) + width)
        along = np.clip((x * step[0] + y * step[1]) / (step[0] ** 2 + step[1] ** 2), 0, 1)
        inside = width / 2 - np.hypot(x - along * step[0], y - along * step[1])
        self._cover(part, inside / cell, width / cell, color)

    def glow(
        self, place: tuple[float, float, float], size: tuple[float, float], color: ArrayLike
    ) -> None:
        """Add light that has fallen to about a third at (right, up) metres from a place."""
        part, x, y, _ = self._around(place, 6 * size[0], 6 * size[1])
        squared = (x / size[0]) ** 2 + (y / size[1]) ** 2
        part += _column(color) * ((1 + squared) ** -1.5 * np.maximum(1 - squared / 36, 0) ** 2)

    def _around(
        self, place: tuple[float, float, float], across: float, up: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """Return the planes near a place, their metres from it, and a cell's width in metres."""
        metres = place[2] / FOCAL_LENGTH
        cell = self.view.cell * metres
        x = self.view.x[0] * metres - place[0]
        down = (self.view.y[:, 0] - HORIZON) * metres + place[1] - EYE_M
        rows = slice(*np.searchsorted(down, (-up - cell, up + cell)))
        columns = slice(*np.searchsorted(x, (-across - cell, across + cell)))
        return self.planes[:, rows, columns], x[None, columns], -down[rows, None], cell

    @staticmethod
    def _cover(part: np.ndarray, inside: np.ndarray, width: float, color: ArrayLike) -> None:
        # A shape that is thinner than a cell covers no more of it than its own width.
        coverage = np.clip(inside + 0.5, 0, min(width, 1))
        part *= 1 - coverage
        part += coverage * _column(color)


def _column(color: ArrayLike) -> np.ndarray:
    return np.asarray(color, np.float32).reshape(-1, 1, 1)

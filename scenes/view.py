"""The grid on which a camera asks a scene to draw itself, so that charts suit any sensor."""

from dataclasses import dataclass

import numpy as np
from PIL import Image

CHART_ASPECT = 1.5


@dataclass(frozen=True)
class View:
    """A grid of square cells. A scene gives each cell's mean.

    Coordinates start at the centre. At a zoom of 1, a chart 1 high and 1.5 wide just fits the
    grid, and a picture just covers it.
    """

    rows: int
    columns: int
    zoom: float = 1.0

    @property
    def cell(self) -> float:
        """A cell's width in chart units."""
        return 1 / (self.zoom * min(self.rows, self.columns / CHART_ASPECT))

    @property
    def x(self) -> np.ndarray:
        """The (1, columns) centres of the cells, growing to the right."""
        return self._centers(self.columns)[None, :]

    @property
    def y(self) -> np.ndarray:
        """The (rows, 1) centres of the cells, growing downwards."""
        return self._centers(self.rows)[:, None]

    def _centers(self, count: int) -> np.ndarray:
        return ((np.arange(count) - (count - 1) / 2) * self.cell).astype(np.float32)

    def coverage(self, inside: np.ndarray) -> np.ndarray:
        """Turn the distance inside a shape's edge into the share of each cell that it covers."""
        return np.clip(inside / np.float32(self.cell) + np.float32(0.5), 0, 1)

    def box(self, y: float, x: float, height: float, width: float) -> np.ndarray:
        """Return the coverage of an upright rectangle around (y, x)."""
        down = self.coverage(height / 2 - np.abs(self.y - y))
        return down * self.coverage(width / 2 - np.abs(self.x - x))

    def disc(self, y: float, x: float, radius: float) -> np.ndarray:
        """Return the coverage of a disc around (y, x)."""
        return self.coverage(radius - np.hypot(self.y - y, self.x - x))

    def magnification(self, shape: tuple[int, ...]) -> float:
        """Return the cells that one pixel of a picture of this shape spans."""
        return self.zoom * max(self.rows / shape[0], self.columns / shape[1])

    def fit(self, plane: np.ndarray, method: str = "lanczos") -> np.ndarray:
        """Resample a 2-D picture to the grid, cropping it centrally or mirroring it outwards."""
        scale = self.magnification(plane.shape)
        rows = min(self.rows, max(1, round(plane.shape[0] * scale)))
        columns = min(self.columns, max(1, round(plane.shape[1] * scale)))
        top = max(0.0, (plane.shape[0] - rows / scale) / 2)
        left = max(0.0, (plane.shape[1] - columns / scale) / 2)
        box = (left, top, plane.shape[1] - left, plane.shape[0] - top)
        picture = Image.fromarray(np.ascontiguousarray(plane, np.float32))
        fitted = np.array(picture.resize((columns, rows), Image.Resampling[method.upper()], box))
        spare = (self.rows - rows, self.columns - columns)
        if not any(spare):
            return fitted
        return np.pad(fitted, [(count // 2, count - count // 2) for count in spare], "symmetric")

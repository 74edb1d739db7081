"""The grid on which a camera asks a scene to draw itself, so that charts suit any sensor."""

import math
from dataclasses import dataclass

import numpy as np
from PIL import Image

from isp.projection import Intrinsics

CHART_ASPECT = 1.5


@dataclass(frozen=True)
class View:
    """A grid of square cells. A scene gives each cell's mean.

    Coordinates start at the centre. At a zoom of 1, a chart 1 high and 1.5 wide just fits the
    grid, and a picture just covers it.

    Attributes
    ----------
    intrinsics
        The lens, for `directions`. None is a pinhole that sees 60° across.
    frame
        The (rows, columns) that a scene is fitted to, if the grid is larger or smaller than that.
    """

    rows: int
    columns: int
    zoom: float = 1.0
    intrinsics: Intrinsics | None = None
    frame: tuple[float, float] | None = None

    @property
    def frame_shape(self) -> tuple[float, float]:
        """The (rows, columns) that a scene is fitted to."""
        return self.frame or (self.rows, self.columns)

    @property
    def cell(self) -> float:
        """A cell's width in chart units."""
        return 1 / (self.zoom * min(self.frame_shape[0], self.frame_shape[1] / CHART_ASPECT))

    @property
    def lens(self) -> Intrinsics:
        """The lens, with a cell for a pixel."""
        if self.intrinsics is None:
            return Intrinsics.pinhole(self.columns, self.rows, self.columns * math.sqrt(0.75))
        return self.intrinsics.resized(self.columns, self.rows)

    def directions(self) -> np.ndarray:
        """Return where each cell looks, as (3, rows, columns): right, down and ahead."""
        lens = self.lens
        # Between nodes this far apart, straight lines are true to about a hundredth of a cell.
        spacing = int(np.clip(min(lens.fx, lens.fy) / 150, 1, 8))
        x, y = (np.arange(count // spacing + 2) * spacing for count in (self.columns, self.rows))
        rays = lens.unproject(np.stack(np.meshgrid(x, y), axis=-1), clamp=True)
        rays = np.moveaxis(rays, -1, 0).astype(np.float32, order="C")
        for axis, count in ((2, self.columns), (1, self.rows)):
            nodes, steps = np.divmod(np.arange(count), spacing)
            slopes = np.diff(rays, axis=axis).take(nodes, axis)
            slopes *= (steps / spacing).astype(np.float32).reshape(-1, *[1] * (2 - axis))
            rays = np.add(slopes, rays.take(nodes, axis), out=slopes)
        return rays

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
        return self.zoom * max(self.frame_shape[0] / shape[0], self.frame_shape[1] / shape[1])

    def fit(self, plane: np.ndarray, method: str = "lanczos") -> np.ndarray:
        """Resample a 2-D picture to the grid, cropping it centrally or mirroring it outwards."""
        (rows, columns), lacking, box = self._placing(plane.shape)
        source = np.ascontiguousarray(plane, np.float32)
        if any(lacking):
            source = np.pad(source, [(count, count) for count in lacking], "symmetric")
        from scenes.sampling import SHARP_FILTERS, resize

        if source.shape == (rows, columns) and not any(box[:2]):
            fitted = source.copy()
        elif method.lower() in SHARP_FILTERS:
            fitted = resize(source, (rows, columns), box, method.lower())
        else:
            picture = Image.fromarray(source)
            fitted = np.array(
                picture.resize((columns, rows), Image.Resampling[method.upper()], box)
            )
        spare = (self.rows - rows, self.columns - columns)
        if not any(spare):
            return fitted
        return np.pad(fitted, [(count // 2, count - count // 2) for count in spare], "symmetric")

    def nearest(self, shape: tuple[int, ...]) -> list[np.ndarray]:
        """Return the picture's row for each of the grid's rows, and likewise its columns."""
        counts, lacking, box = self._placing(shape)
        places = []
        for axis, whole in enumerate((self.rows, self.columns)):
            start, end, spare = box[1 - axis], box[3 - axis], whole - counts[axis]
            indexes = np.pad(np.arange(shape[axis]), lacking[axis], "symmetric")
            centers = start + (np.arange(counts[axis]) + 0.5) * (end - start) / counts[axis]
            fitted = indexes.take(centers.astype(int), mode="clip")
            places.append(np.pad(fitted, (spare // 2, spare - spare // 2), "symmetric"))
        return places

    def _placing(
        self, shape: tuple[int, ...]
    ) -> tuple[list[int], list[int], tuple[float, float, float, float]]:
        """Return the cells that a picture covers, the rim that it lacks, and its box with that."""
        scale = self.magnification(shape)
        # The same number of cells is left over on both sides, so that the middle stays the middle.
        counts = [
            count
            - 2 * max(0, min(math.floor((count - length * scale) / 2 + 1e-6), (count - 1) // 2))
            for count, length in zip((self.rows, self.columns), shape, strict=True)
        ]
        wanted = np.array(counts) / scale
        lacking = np.ceil((wanted - shape) / 2 - 1e-6).clip(0, shape).astype(int)
        rows, columns = (shape + 2 * lacking).tolist()
        top, left = np.maximum(((rows, columns) - wanted) / 2, 0).tolist()
        return counts, lacking.tolist(), (left, top, columns - left, rows - top)

"""Resizing, and making pixels square."""

from collections.abc import Callable
from functools import lru_cache
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from isp.engine.steps import Barrier, real
from isp.engine.threads import for_strips
from isp.limits import check_size
from isp.pipeline import STAGES, Context, Stage, at, kernel
from isp.pipeline.stage import Domain


def _catmull_rom(x: np.ndarray) -> np.ndarray:
    inner, outer = (1.5 * x - 2.5) * x * x + 1, ((-0.5 * x + 2.5) * x - 4) * x + 2
    return np.where(x < 1, inner, outer)


# Each kernel's radius, and its value by distance within that radius.
_KERNELS: dict[str, tuple[int, Callable[[np.ndarray], np.ndarray]]] = {
    "linear": (1, lambda x: 1 - x),
    "catmull_rom": (2, _catmull_rom),
    "lanczos": (3, lambda x: np.sinc(x) * np.sinc(x / 3)),
}


@STAGES.register
class Scale(Stage):
    """Stretch non-square pixels square, and resize, with filtering against aliasing."""

    name: ClassVar[str] = "scale"
    takes: ClassVar[tuple[Domain, ...]] = ("linear", "display")

    factor: float = Field(default=1.0, ge=0.001, le=16)
    """The new size over the old."""
    longest_side: int | None = Field(default=None, ge=1, le=65_500)
    """The new length of the longer side in pixels, in place of the factor."""
    kernel: Literal["nearest", "linear", "catmull_rom", "lanczos"] = "catmull_rom"
    """The resampling kernel. Catmull-Rom is Keys's cubic with a = -0.5."""

    def plan(self, context: Context) -> list[Barrier]:
        aspect, context.pixel_aspect = context.pixel_aspect, 1.0
        rows, columns = context.shape[0] / min(aspect, 1), context.shape[1] * max(aspect, 1)
        factor = self.longest_side / max(rows, columns) if self.longest_side else self.factor
        shape = max(1, int(rows * factor + 0.5)), max(1, int(columns * factor + 0.5))
        if shape == context.shape:
            return []
        check_size(*shape, "scale")
        rows_from, row_weights = _taps(context.shape[0], shape[0], self.kernel)
        columns_from, column_weights = _taps(context.shape[1], shape[1], self.kernel)

        def source_rows(first: int, end: int) -> tuple[int, int]:
            return int(rows_from[first].min()), int(rows_from[end - 1].max()) + 1

        def apply(band: np.ndarray, top: int, first: int, end: int) -> np.ndarray:
            result = np.empty((3, end - first, shape[1]), np.float32)
            down = (rows_from[first:end] - top, row_weights[first:end])
            for_strips(
                lambda *rows: _resample(band, *down, columns_from, column_weights, result, *rows),
                end - first,
                height=16,
                threads=context.threads,
            )
            return result

        return [Barrier(apply, (3, *shape), source_rows)]


@lru_cache(maxsize=4)
def _taps(old: int, new: int, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the (new, taps) source indices and weights along one axis."""
    centers = (np.arange(new)[:, None] + 0.5) * old / new - 0.5
    if name == "nearest" or old == new:
        return np.minimum(centers + 0.5, old - 1).astype(np.int64), np.ones((new, 1), np.float32)
    radius, function = _KERNELS[name]
    stretch = max(old / new, 1.0)
    reach = int(np.ceil(radius * stretch))
    indices = np.floor(centers).astype(np.int64) + np.arange(1 - reach, reach + 1)
    distances = np.abs(indices - centers) / stretch
    weights = np.where(distances < radius, function(distances), 0)
    return np.clip(indices, 0, old - 1), (weights / weights.sum(axis=1, keepdims=True)).astype(
        np.float32
    )


@kernel(distinct=True)
def _resample(
    source: np.ndarray,
    rows: np.ndarray,
    row_weights: np.ndarray,
    columns: np.ndarray,
    column_weights: np.ndarray,
    result: np.ndarray,
    first: int,
    end: int,
) -> None:
    lines = np.empty((3, source.shape[2]), np.float32)
    for y in range(first, end):
        lines.fill(0)
        for plane in range(3):
            for tap in range(rows.shape[1]):
                row, weight = source[plane, rows[y, tap]], row_weights[y, tap]
                for x in range(row.size):
                    lines[plane, x] += weight * row[x]
        # This loop stays scalar, so the colours at least share each tap's index and weight.
        for x in range(result.shape[2]):
            red = green = blue = real(0)
            for tap in range(columns.shape[1]):
                column, weight = at(columns[x, tap]), column_weights[x, tap]
                red += weight * lines[0, column]
                green += weight * lines[1, column]
                blue += weight * lines[2, column]
            result[0, y, x], result[1, y, x], result[2, y, x] = red, green, blue

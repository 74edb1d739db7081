"""A quick way to apply a spread that is much narrower than a cell, but has a wide, faint halo.

That is diffraction on large pixels. The core is a small stencil, and the halo is so smooth that a
grid of half the size holds it. Together they take a third of the time of a full transform.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import fft

from isp.engine.intrinsics.floats import LANES, counting, get, get_in_row, put, put_first
from isp.engine.jit import inline, kernel
from isp.engine.threads import for_strips, strip_rows
from sensor_sim.optics.resample import enlarged, reduced

# The core hands over to the halo between these radii, in cells.
_WHOLE_CORE, _NO_CORE = 1.5, 5.5
_REACH, _SAMPLES = 5, 128
# The most contrast that the halo may hold at frequencies which its grid does not carry well.
_TOLERANCE, _HIGHEST_CYCLES = 1e-3, 0.17

# Gives the transfer function at the cosine transform's frequencies for a plane of some shape.
# With a second number above 1, it gives only that part of the lowest ones.
Transfer = Callable[[tuple[int, int], int], np.ndarray]


class CoreAndHalo(NamedTuple):
    """The two parts, for planes of one size."""

    core: np.ndarray
    """One quarter, from the centre on."""
    halo: np.ndarray

    @classmethod
    def of(cls, transfer: Transfer, shape: tuple[int, int]) -> Self | None:
        """Split a transfer function, unless that would show."""
        if min(shape) < _SAMPLES or shape[0] % 2 or shape[1] % 2:
            return None
        whole = transfer((_SAMPLES, _SAMPLES), 1).astype(float)
        cells = np.arange(-_REACH, _REACH + 1)
        spread = fft.idctn(np.pad(whole, (0, 1), "edge"), 1)[np.ix_(abs(cells), abs(cells))]
        beyond = (np.hypot(cells[:, None], cells) - _WHOLE_CORE) / (_NO_CORE - _WHOLE_CORE)
        core = spread * (1 + np.cos(np.pi * beyond.clip(0, 1))) / 2

        def of_core(down: np.ndarray, across: np.ndarray) -> np.ndarray:
            rows, columns = (np.cos(2 * np.pi * np.outer(one, cells)) for one in (down, across))
            return rows @ core @ columns.T

        cycles = np.arange(_SAMPLES) / (2 * _SAMPLES)
        is_high = np.maximum(cycles[:, None], cycles) > _HIGHEST_CYCLES
        if np.abs(whole - of_core(cycles, cycles))[is_high].max() > _TOLERANCE:
            return None
        down, across = (np.arange(count // 2) / (2 * count) for count in shape)
        # Reducing and enlarging blur too.
        resampling = np.outer(np.cos(np.pi * down), np.cos(np.pi * across)) ** 4
        halo = (transfer((shape[0], shape[1]), 2) - of_core(down, across)) / resampling
        return cls(core[_REACH:, _REACH:].astype(np.float32), halo.astype(np.float32))

    def blur(self, plane: np.ndarray) -> np.ndarray:
        """Return a contiguous float32 plane, blurred."""
        spectrum = fft.dctn(reduced(plane[None], 2)[0], overwrite_x=True)
        spectrum *= self.halo
        halo, blurred = fft.idctn(spectrum, overwrite_x=True)[None], np.empty_like(plane)

        def blur_strip(first: int, end: int) -> None:
            lines = np.zeros((_REACH + 1, plane.shape[1] + 3 * LANES), np.float32)
            _blur_rows(plane, self.core, halo, first, end, lines, blurred)

        for_strips(blur_strip, len(plane), height=strip_rows(plane.shape[1]))
        return blurred


@inline
def _pair(plane: np.ndarray, y: int, apart: int, x: int) -> Any:
    rows, columns = plane.shape
    above = max(y - apart, apart - y - 1) * columns
    below = min(y + apart, 2 * rows - 1 - y - apart) * columns
    return get_in_row(plane, above, x, columns) + get_in_row(plane, below, x, columns)


@kernel(allocates=False)
def _blur_rows(
    plane: np.ndarray,
    core: np.ndarray,
    halo: np.ndarray,
    first: int,
    end: int,
    lines: np.ndarray,
    blurred: np.ndarray,
) -> None:
    """Filter down with each of the core's columns, then add those lines up side by side."""
    columns, step = plane.shape[1], lines.shape[1]
    for y in range(first, end):
        for x in range(0, columns, LANES):
            own = get_in_row(plane, y * columns, x, columns)
            a, b, c = _pair(plane, y, 1, x), _pair(plane, y, 2, x), _pair(plane, y, 3, x)
            d, e = _pair(plane, y, 4, x), _pair(plane, y, 5, x)
            for apart in range(_REACH + 1):
                near = core[0, apart] * own + core[1, apart] * a + core[2, apart] * b
                far = core[3, apart] * c + core[4, apart] * d + core[5, apart] * e
                put(lines, apart * step + x + LANES, near + far)
        # The edges are mirrored, as the cosine transform's are.
        for apart in range(_REACH + 1):
            for x in range(_REACH):
                lines[apart, LANES - 1 - x] = lines[apart, LANES + x]
                lines[apart, LANES + columns + x] = lines[apart, LANES + columns - 1 - x]
        for x in range(0, columns, LANES):
            total = get(lines, x + LANES) + enlarged(halo, 0, y / 2 + 0.25, counting(x + 0.5) * 0.5)
            for apart in range(1, _REACH + 1):
                at = apart * step + x + LANES
                total += get(lines, at - apart) + get(lines, at + apart)
            put_first(blurred, y * columns + x, total, columns - x)

"""Cuts a blur into tiles, and shares them out among threads."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import fft

from isp.engine.intrinsics.floats import LANES
from isp.engine.threads import run_workers, thread_count
from isp.metadata import Box
from sensor_sim.optics import blur_kernels
from sensor_sim.optics.blur_kernels import BLOCK_ROWS, PATCH, Scratch, Sources, blur_tile

_TILE_ROWS, _TILE_COLUMNS = 64, 256
# A tile is at least this many times as large as the cells beyond it that affect it.
_MARGINS = 6
# From this many taps on, Fourier transforms are quicker.
_MOST_TAPS = 600


class Stencil(NamedTuple):
    """A point-spread function as taps on running sums, on a grid of `scale` cells."""

    psf: np.ndarray
    taps: np.ndarray
    scale: int

    @classmethod
    def of(cls, psf: np.ndarray, scale: int) -> Self:
        """Return the taps of a spread of odd size: its changes down each column, in pairs."""
        changes = -np.diff(psf[::-1, ::-1], axis=0, prepend=0, append=0)
        taps = []
        for row, (upper, lower) in enumerate(itertools.pairwise(changes)):
            is_last = row == len(psf) - 1
            columns = np.flatnonzero(np.abs(upper) + is_last * np.abs(lower) > 1e-12)
            taps += [(row, column, upper[column], lower[column]) for column in columns]
            lower[columns] = 0
        return cls(psf, np.array(taps, blur_kernels.TAP), scale)

    @property
    def reach(self) -> tuple[int, int]:
        """The cells of its grid from the centre to the edge, down and across."""
        return self.psf.shape[0] // 2, self.psf.shape[1] // 2

    @property
    def margin(self) -> int:
        """The fine cells beyond a tile that affect it."""
        return (max(self.reach) + 2) * self.scale

    def grid(self, rows: int, columns: int) -> tuple[int, int]:
        """Return how many of its cells a tile takes. A coarse grid has a border of one."""
        border = 2 * (self.scale > 1)
        return -(-rows // self.scale) + border, -(-columns // self.scale) + border


def blur_flat(
    planes: np.ndarray, stencil: Stencil, box: Box | None = None, region: Box | None = None
) -> np.ndarray:
    """Return planes that all lie at one depth, or a region of them, blurred."""
    planes = np.ascontiguousarray(planes, np.float32)
    unread, no_patches = np.zeros((1, 1), np.float32), np.zeros((0, 0, 0), np.float32)
    sources = Sources(planes, planes, unread, unread, unread, no_patches, 1)
    region = region or Box(0, 0, *planes.shape[1:])
    return blur_tiles(sources, [stencil], [(*[0.0] * 6, -1e30, 1e30)], box, region)


def blur_tiles(
    sources: Sources,
    stencils: Sequence[Stencil],
    ramps: Sequence[tuple[float, ...]],
    box: Box | None,
    region: Box,
) -> np.ndarray:
    """Return a region of the blurred slices, laid over each other. Outside `box` they are 0."""
    taps = np.concatenate([stencil.taps for stencil in stencils], dtype=blur_kernels.TAP)
    ends = np.cumsum([len(stencil.taps) for stencil in stencils])
    slices = np.array(
        [
            (*numbers, stencil.scale, *stencil.reach, end - len(stencil.taps), end)
            for stencil, numbers, end in zip(stencils, ramps, ends, strict=True)
        ],
        blur_kernels.SLICE,
    )
    margin = max(stencil.margin for stencil in stencils)
    # Tiles start on every coarse grid, so that the result is the same however they fall.
    unit = max(LANES, *(stencil.scale for stencil in stencils))
    rows, columns = (
        _round_up(math.ceil(count / math.ceil(count / max(least, _MARGINS * margin))), unit)
        for least, count in ((_TILE_ROWS, region.rows), (_TILE_COLUMNS, region.columns))
    )
    # Without a box, the tiles write every cell.
    allocate = np.zeros if box else np.empty
    box = box or Box(0, 0, *sources.colors.shape[1:])
    bottom, right = region.top + region.rows, region.left + region.columns
    tiles = [
        (top, left, min(rows, bottom - top), min(columns, right - left))
        for top in range(region.top, bottom, rows)
        for left in range(region.left, right, columns)
        if box.top - rows - margin < top < box.top + box.rows + margin
        and box.left - columns - margin < left < box.left + box.columns + margin
    ]
    result = allocate((len(sources.colors), region.rows, region.columns), np.float32)
    dense = [index for index, stencil in enumerate(stencils) if len(stencil.taps) > _MOST_TAPS]
    waiting = iter(tiles)

    def work(_: int) -> None:
        scratch = _scratch(sources, stencils, rows, columns)
        for place in waiting:
            done = 0
            for index in dense:
                blur_tile(sources, slices[done:index], taps, place, blur_kernels.WHOLE, scratch)
                _by_fourier(sources, stencils[index], slices[index : index + 1], place, scratch)
                done = index + 1
            blur_tile(sources, slices[done:], taps, place, blur_kernels.WHOLE, scratch)
            within = (place[0] - region.top, place[1] - region.left, *place[2:])
            blur_kernels.finish_tile(scratch.tile, within, result)

    run_workers(work, max(min(thread_count(), len(tiles)), 1))
    return result


def _round_up(count: int, unit: int) -> int:
    return -(-count // unit) * unit


def _planes(count: int, rows: int, columns: int) -> np.ndarray:
    """Return zeros whose rows start on cache lines, and on as many different ones as can be."""
    columns = 16 * (-(-columns // 16) | 1)
    memory = np.zeros(count * rows * columns + 16, np.float32)
    start = -memory.ctypes.data // 4 % 16
    return memory[start : start + count * rows * columns].reshape(count, rows, columns)


def _scratch(sources: Sources, stencils: Sequence[Stencil], rows: int, columns: int) -> Scratch:
    count = len(sources.colors)
    planes = count + 2 * bool(sources.patches.size)
    height = width = line = 0
    for stencil in stencils:
        grid, (down, across) = stencil.grid(rows, columns), stencil.reach
        own = _round_up(grid[1], LANES) + _round_up(2 * across, LANES)
        height = max(height, _round_up(grid[0], BLOCK_ROWS) + 2 * down + 1)
        width, line = max(width, own), max(line, own * stencil.scale)
    margin = max(stencil.margin for stencil in stencils)
    patches = [(side + 2 * margin) // PATCH + 4 for side in (rows, columns)]
    return Scratch(
        sums=_planes(planes, height, width),
        line=_planes(planes, 1, line),
        blurred=_planes(planes, height, width + LANES),
        tile=_planes(count + 1, rows | 1, columns),
        found=_planes(1, patches[0], patches[1] + LANES)[0],
        needed=np.zeros((2, height // BLOCK_ROWS + 2, width // LANES + 1), bool),
    )


def _by_fourier(
    sources: Sources,
    stencil: Stencil,
    item: np.ndarray,
    place: tuple[int, int, int, int],
    scratch: Scratch,
) -> None:
    blur_tile(sources, item, stencil.taps, place, blur_kernels.ONLY_GATHER, scratch)
    (rows, columns), (down, across) = stencil.grid(*place[2:]), stencil.reach
    planes = np.diff(scratch.sums[:, : rows + 2 * down + 1, : columns + 2 * across], axis=1)
    shape = [fft.next_fast_len(count, real=True) for count in planes.shape[1:]]
    spectrum = fft.rfft2(planes, shape) * fft.rfft2(stencil.psf.astype(np.float32), shape)
    whole = fft.irfft2(spectrum, shape)[:, 2 * down :, 2 * across :]
    scratch.blurred[:, :rows, :columns] = whole[:, :rows, :columns]
    blur_tile(sources, item, stencil.taps, place, blur_kernels.ONLY_COMPOSITE, scratch)

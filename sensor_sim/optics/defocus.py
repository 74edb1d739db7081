"""Blur by depth, with occlusion.

Depth is cut into slices, and each point is shared between the two nearest, so no steps show. Each
slice is convolved with the pupil's image and laid over those behind it. Three things make it fast:
a tile handles only the slices that it holds, a disc costs only its outline when it is applied to
running sums, and wide blurs run on a coarser grid.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from isp.engine.threads import for_strips
from isp.metadata import Box
from sensor_sim.optics import blur_kernels
from sensor_sim.optics.occlusion import Hidden, hidden_surface
from sensor_sim.optics.pupil import Pupil, defocus_psf

_TILE = 128
_RADII = np.concatenate([[0, 0.6, 1.3, 2.1, 3, 4, 5.1], 6.3 * 1.2 ** np.arange(55)])
_SIGNED_RADII = np.concatenate([_RADII[:0:-1], -_RADII])
# The radius in cells from which the grid is halved. One slice can afford a finer grid than many.
_WIDEST_SLICE, _WIDEST_FLAT = 8, 24
_SHARP_RADIUS = 0.02
# An iris's corners, and the wider of two slices, reach beyond the nominal radius.
_CORNER_REACH = 1.5
_EVERYTHING, _NOTHING = (1e30, 1.0), (-1e30, 1.0)


@dataclass(frozen=True, eq=False)
class Surface:
    """Sharp (colours, rows, columns) float32 planes, and each cell's dioptres; (1, 1) if flat."""

    planes: np.ndarray
    dioptres: np.ndarray
    box: Box | None = None
    """Outside this the planes are zero."""
    feather: int = 0
    """The cells over which an outline fades into what lies behind it."""

    @cached_property
    def span(self) -> tuple[float, float]:
        """The dioptres of the farthest and the nearest cell."""
        return float(self.dioptres.min()), float(self.dioptres.max())

    @cached_property
    def hidden(self) -> Hidden:
        """What is likely to lie behind each cell."""
        return hidden_surface(self.planes, self.dioptres, self.feather)


class _Stencil(NamedTuple):
    """A point-spread function as taps on running sums, on a grid of `scale` cells."""

    rows: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    reach: tuple[int, int]
    scale: int
    margin: int
    """The fine cells beyond a tile that affect it."""


class _Sources(NamedTuple):
    planes: np.ndarray
    hidden_planes: np.ndarray
    dioptres: np.ndarray
    hidden_dioptres: np.ndarray
    outline: np.ndarray


class _Slice(NamedTuple):
    stencil: _Stencil
    ramps: tuple[np.float32, ...]
    span: tuple[float, float]


def defocus(
    surface: Surface,
    focus_dioptres: float,
    radius_per_dioptre: float,
    pupil: Pupil = Pupil(),  # noqa: B008
    colors: slice = slice(None),
) -> np.ndarray:
    """Return a surface's planes as a lens at this focus shows them. Radii are in cells."""
    # A blur as wide as the frame has already lost everything.
    widest = max(surface.planes.shape[1:])
    far, near = (radius_per_dioptre * (focus_dioptres - dioptres) for dioptres in surface.span)
    if max(abs(far), abs(near)) < _SHARP_RADIUS:
        return surface.planes[colors]
    if far - near < _SHARP_RADIUS or far < -widest or near > widest:
        stencil = _pupil_stencil(round(min(max(far, -widest), widest), 3), pupil, _WIDEST_FLAT)
        return _blur(surface, [_whole(stencil)], colors)
    first = max(int(np.searchsorted(-_SIGNED_RADII, -min(far, widest), "right")) - 1, 0)
    radii = _SIGNED_RADII[first : np.searchsorted(-_SIGNED_RADII, -max(near, -widest)) + 1]
    knots = focus_dioptres - radii / radius_per_dioptre
    ramps = [_NOTHING, *zip(knots[1:], 1 / np.diff(knots), strict=True), _EVERYTHING]
    lens = (focus_dioptres, _CORNER_REACH * radius_per_dioptre)
    bounds = [-math.inf, *knots, math.inf]
    slices = [
        _Slice(
            _pupil_stencil(float(radius), pupil, _WIDEST_SLICE),
            tuple(np.array(ramps[index + 1] + ramps[index] + lens, np.float32)),
            (bounds[index], bounds[index + 2]),
        )
        for index, radius in enumerate(radii)
    ]
    return _blur(surface, slices, colors)


def convolve(planes: np.ndarray, psf: np.ndarray) -> np.ndarray:
    """Convolve planes with a point-spread function of odd size, repeating their edges."""
    surface = Surface(planes, np.zeros((1, 1), np.float32))
    return _blur(surface, [_whole(_stencil(psf, 1))], slice(None))


def _whole(stencil: _Stencil) -> _Slice:
    return _Slice(stencil, (np.float32(0),) * 6, (-math.inf, math.inf))


@lru_cache(maxsize=512)
def _pupil_stencil(radius: float, pupil: Pupil, widest: int) -> _Stencil:
    scale = 2 ** max(0, math.ceil(math.log2(max(abs(radius), 1) / widest)))
    # Reducing and enlarging blur too, by a variance of a quarter of a coarse cell squared.
    coarse = math.sqrt((radius / scale) ** 2 - 1 + 1 / scale**2) if scale > 1 else abs(radius)
    return _stencil(defocus_psf(math.copysign(coarse, radius), pupil), scale)


def _stencil(psf: np.ndarray, scale: int) -> _Stencil:
    changes = -np.diff(psf[::-1, ::-1], axis=0, prepend=0, append=0)
    rows, columns = np.nonzero(np.abs(changes) > 1e-12)
    spare = (0, -len(rows) % 4)
    weights = np.pad(changes[rows, columns], spare).astype(np.float32)
    reach = (psf.shape[0] // 2, psf.shape[1] // 2)
    return _Stencil(
        np.pad(rows, spare), np.pad(columns, spare), weights, reach, scale, (max(reach) + 2) * scale
    )


def _blur(surface: Surface, slices: list[_Slice], colors: slice) -> np.ndarray:
    planes = surface.planes[colors]
    count, rows, columns = planes.shape
    is_flat = len(slices) == 1
    # A flat surface has nothing behind it, and its depths are never read.
    flat = Hidden(surface.planes, surface.dioptres, surface.dioptres)
    hidden = flat if is_flat else surface.hidden
    sources = _Sources(
        planes, hidden.planes[colors], surface.dioptres, hidden.dioptres, hidden.outline
    )
    margin = max(item.stencil.margin for item in slices)
    unit = max(_TILE, *(item.stencil.scale for item in slices))
    size = unit * max(2 if is_flat else 1, round(3 * margin / unit))
    box = surface.box or Box(0, 0, rows, columns)
    tiles = [
        Box(top, left, min(size, rows - top), min(size, columns - left))
        for top in range(0, rows, size)
        for left in range(0, columns, size)
        if box.top - size - margin < top < box.top + box.rows + margin
        and box.left - size - margin < left < box.left + box.columns + margin
    ]
    result = np.zeros(planes.shape, np.float32)

    def blur_tile(index: int, _: int) -> None:
        place = tiles[index]
        tile = np.zeros((count + 1, place.rows, place.columns), np.float32)
        far, near = -math.inf, math.inf
        if not is_flat:
            around = _grown(place, margin)
            far, near = float(hidden.dioptres[around].min()), float(surface.dioptres[around].max())
        for item in slices:
            if item.span[0] < near and far < item.span[1]:
                _add_slice(sources, item, count if is_flat else count + 2, place, tile)
        opacity = np.maximum(tile[count], np.float32(1e-6))
        np.divide(tile[:count], opacity, out=result[(slice(None), *place.slices)])

    for_strips(blur_tile, len(tiles), height=1)
    return result


def _grown(box: Box, margin: int) -> tuple[slice, slice]:
    rows = slice(max(box.top - margin, 0), box.top + box.rows + margin)
    return rows, slice(max(box.left - margin, 0), box.left + box.columns + margin)


def _add_slice(sources: _Sources, item: _Slice, planes: int, place: Box, tile: np.ndarray) -> None:
    stencil = item.stencil
    scale, (down, across) = stencil.scale, stencil.reach
    top, left, bottom, right = 0, 0, place.rows, place.columns
    if planes > len(sources.planes):
        around = _grown(place, stencil.margin)
        edges = (around[0].start, around[0].stop, around[1].start, around[1].stop)
        first, end, start, stop = blur_kernels.extent(*sources[2:], item.ramps, *edges)
        # Starting on the coarse grid keeps the result the same however the tiles fall.
        top = max(first - stencil.margin - place.top, 0) // scale * scale
        left = max(start - stencil.margin - place.left, 0) // scale * scale
        bottom = min(end + stencil.margin - place.top, bottom)
        right = min(stop + stencil.margin - place.left, right)
        if first >= end or top >= bottom or left >= right:
            return
    # One cell of border serves the enlargement.
    height = -(-(bottom - top) // scale) + 2
    width = -(-(right - left) // scale) + 2 + 2 * across
    sums = np.empty((planes, height + 2 * down + 1, width), np.float32)
    line = np.empty((planes + 2, width * scale), np.float32)
    corner = (place.top + top - (down + 1) * scale, place.left + left - (across + 1) * scale)
    blur_kernels.gather(*sources, item.ramps, *corner, scale, line, sums)
    blurred = np.empty((planes, height, width), np.float32)
    offsets = stencil.rows * width + stencil.columns
    flat_sums, flat_blurred = sums.reshape(planes, -1), blurred.reshape(planes, -1)
    blur_kernels.convolve(flat_sums, offsets, stencil.weights, 2 * across, flat_blurred)
    blur_kernels.composite(blurred, scale, top, left, bottom - top, right - left, line, tile)

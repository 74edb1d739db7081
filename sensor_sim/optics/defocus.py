"""Blur by depth, with occlusion.

Depth is cut into slices, and each point is shared between the two nearest, so no steps show. Each
slice is convolved with its point spread and laid over those behind it. Three things make it fast:
a tile handles only the slices that it holds, a disc costs only its outline when it is applied to
running sums, and wide blurs run on a coarser grid.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from isp.engine.threads import for_strips
from isp.metadata import Box
from sensor_sim.optics import blur_kernels
from sensor_sim.optics.field import blend_nodes, field_place, squared_radius
from sensor_sim.optics.occlusion import Hidden, hidden_surface
from sensor_sim.optics.pupil import Pupil
from sensor_sim.optics.waves import grid_scale, knot_radius, point_spread

_TILE = 128
# Every third knot makes a slice: 0.35 cells apart at the focus, and 20 % apart far from it.
_KNOTS = np.arange(210, -211, -1)
# The radius in cells from which the grid is halved. One slice can afford a finer grid than many.
_WIDEST_SLICE, _WIDEST_FLAT = 8, 24
_SHARP_RADIUS = 0.02
# An iris's corners, and the wider of two slices, reach beyond the nominal radius.
_CORNER_REACH = 1.5
# The steps from the centre to the farthest edge at which a varying pupil is evaluated.
_FEWEST_STEPS, _MOST_STEPS, _LEAST_STEP_CELLS = 5, 12, 16
# From this many taps on, Fourier transforms are quicker.
_MOST_TAPS = 320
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
    curvature: float = 0.0
    """The dioptres by which a corner seems farther than it is."""

    @cached_property
    def seeming(self) -> np.ndarray:
        """The focus at which each cell is sharp."""
        return self._curved(self.dioptres)

    @cached_property
    def span(self) -> tuple[float, float]:
        """The focus of the farthest and the nearest cell."""
        return float(self.seeming.min()), float(self.seeming.max())

    @cached_property
    def hidden(self) -> Hidden:
        """What is likely to lie behind each cell, and the focus at which that is sharp."""
        if self.dioptres.size == 1:
            return Hidden(self.planes, self.seeming, np.zeros_like(self.seeming))
        hidden = hidden_surface(self.planes, self.dioptres, self.feather)
        return hidden._replace(dioptres=self._curved(hidden.dioptres))

    def _curved(self, dioptres: np.ndarray) -> np.ndarray:
        if not self.curvature:
            return dioptres
        return dioptres - np.float32(self.curvature) * squared_radius(self.planes.shape[1:])


class _Stencil(NamedTuple):
    """A point-spread function as taps on running sums, on a grid of `scale` cells."""

    psf: np.ndarray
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
    shape = surface.planes.shape[1:]
    widest = radius_per_dioptre * max(abs(focus_dioptres - dioptres) for dioptres in surface.span)
    if widest < _SHARP_RADIUS and not pupil.spherical and not pupil.astigmatism:
        return surface.planes[colors]
    if not pupil.varies:
        slices = _slices(surface.span, focus_dioptres, radius_per_dioptre, pupil, max(shape))
        return _blur(surface, slices, colors, Box(0, 0, *shape))
    # Where the lens allows, a line focus grows by no more than the finest detail in a step.
    steps = min(max(2 * abs(pupil.astigmatism) / pupil.detail, _FEWEST_STEPS), _MOST_STEPS)
    step = max(max(shape) / (2 * steps), _LEAST_STEP_CELLS)
    nodes = [1 + 2 * math.ceil(count / (2 * step)) for count in shape]
    rows, columns = (np.linspace(0, count - 1, n) for count, n in zip(shape, nodes, strict=True))
    reach = math.ceil(_CORNER_REACH * (widest + pupil.spherical + abs(pupil.astigmatism))) + 2

    def around(row: int, column: int, region: Box) -> np.ndarray:
        span = surface.span
        if span[0] < span[1]:
            near = _grown(region, reach)
            span = float(surface.hidden.dioptres[near].min()), float(surface.seeming[near].max())
        seen = pupil.at(*field_place(shape, rows[row], columns[column]))
        slices = _slices(span, focus_dioptres, radius_per_dioptre, seen, max(shape))
        return _blur(surface, slices, colors, region)

    return blend_nodes(surface.planes[colors].shape, tuple(nodes), around)


def convolve(planes: np.ndarray, psf: np.ndarray, region: Box | None = None) -> np.ndarray:
    """Convolve planes, or a region of them, with a spread of odd size, repeating their edges."""
    surface = Surface(planes, np.zeros((1, 1), np.float32))
    region = region or Box(0, 0, *planes.shape[1:])
    return _blur(surface, [_whole(_stencil(psf, 1))], slice(None), region)


def _slices(
    span: tuple[float, float],
    focus_dioptres: float,
    radius_per_dioptre: float,
    pupil: Pupil,
    widest: int,
) -> list[_Slice]:
    """Cut a span of dioptres. A blur as wide as the frame has already lost everything."""
    far, near = (radius_per_dioptre * (focus_dioptres - dioptres) for dioptres in span)
    if far - near < _SHARP_RADIUS or far < -widest or near > widest:
        radius = round(min(max(far, -widest), widest), 3)
        return [_whole(_pupil_stencil(radius, pupil, _WIDEST_FLAT))]
    # The bright ring of spherical aberration needs them closer.
    radii = knot_radius(_KNOTS[:: 2 if pupil.spherical else 3], pupil)
    first = max(int(np.searchsorted(-radii, -min(far, widest), "right")) - 1, 0)
    radii = radii[first : np.searchsorted(-radii, -max(near, -widest)) + 1]
    knots = focus_dioptres - radii / radius_per_dioptre
    ramps = [_NOTHING, *zip(knots[1:], 1 / np.diff(knots), strict=True), _EVERYTHING]
    lens = (focus_dioptres, _CORNER_REACH * radius_per_dioptre)
    bounds = [-math.inf, *knots, math.inf]
    return [
        _Slice(
            _pupil_stencil(float(radius), pupil, _WIDEST_SLICE),
            tuple(np.array(ramps[index + 1] + ramps[index] + lens, np.float32)),
            (bounds[index], bounds[index + 2]),
        )
        for index, radius in enumerate(radii)
    ]


def _whole(stencil: _Stencil) -> _Slice:
    return _Slice(stencil, (np.float32(0),) * 6, (-math.inf, math.inf))


@lru_cache(maxsize=4096)
def _pupil_stencil(radius: float, pupil: Pupil, widest: int) -> _Stencil:
    scale = grid_scale(radius, pupil, widest)
    return _stencil(point_spread(radius, pupil, scale), scale)


def _stencil(psf: np.ndarray, scale: int) -> _Stencil:
    changes = -np.diff(psf[::-1, ::-1], axis=0, prepend=0, append=0)
    rows, columns = np.nonzero(np.abs(changes) > 1e-12)
    spare = (0, -len(rows) % 4)
    weights = np.pad(changes[rows, columns], spare).astype(np.float32)
    reach = (psf.shape[0] // 2, psf.shape[1] // 2)
    rows, columns = np.pad(rows, spare), np.pad(columns, spare)
    return _Stencil(psf, rows, columns, weights, reach, scale, (max(reach) + 2) * scale)


def _blur(surface: Surface, slices: list[_Slice], colors: slice, region: Box) -> np.ndarray:
    planes = surface.planes[colors]
    count, rows, columns = planes.shape
    is_flat = len(slices) == 1
    # A flat surface has nothing behind it, and its depths are never read.
    flat = Hidden(surface.planes, surface.seeming, surface.seeming)
    hidden = flat if is_flat else surface.hidden
    sources = _Sources(
        planes, hidden.planes[colors], surface.seeming, hidden.dioptres, hidden.outline
    )
    margin = max(item.stencil.margin for item in slices)
    unit = max(_TILE, *(item.stencil.scale for item in slices))
    size = unit * max(2 if is_flat else 1, round(3 * margin / unit))
    box = surface.box or Box(0, 0, rows, columns)
    bottom, right = region.top + region.rows, region.left + region.columns
    tiles = [
        Box(top, left, min(size, bottom - top), min(size, right - left))
        for top in range(region.top, bottom, size)
        for left in range(region.left, right, size)
        if box.top - size - margin < top < box.top + box.rows + margin
        and box.left - size - margin < left < box.left + box.columns + margin
    ]
    result = np.zeros((count, region.rows, region.columns), np.float32)

    def blur_tile(index: int, _: int) -> None:
        place = tiles[index]
        tile = np.zeros((count + 1, place.rows, place.columns), np.float32)
        far, near = -math.inf, math.inf
        if not is_flat:
            around = _grown(place, margin)
            far, near = float(hidden.dioptres[around].min()), float(surface.seeming[around].max())
        for item in slices:
            if item.span[0] < near and far < item.span[1]:
                _add_slice(sources, item, count if is_flat else count + 2, place, tile)
        opacity = np.maximum(tile[count], np.float32(1e-6))
        within = place._replace(top=place.top - region.top, left=place.left - region.left)
        np.divide(tile[:count], opacity, out=result[(slice(None), *within.slices)])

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
    if len(stencil.weights) > _MOST_TAPS and np.count_nonzero(stencil.psf) < 2 * len(
        stencil.weights
    ):
        blurred[..., : width - 2 * across] = _by_fourier(np.diff(sums, axis=1), stencil.psf)
        blurred[..., width - 2 * across :] = 0
    else:
        offsets = stencil.rows * width + stencil.columns
        flat_sums, flat_blurred = sums.reshape(planes, -1), blurred.reshape(planes, -1)
        blur_kernels.convolve(flat_sums, offsets, stencil.weights, 2 * across, flat_blurred)
    blur_kernels.composite(blurred, scale, top, left, bottom - top, right - left, line, tile)


def _by_fourier(planes: np.ndarray, psf: np.ndarray) -> np.ndarray:
    """Return the part of the convolution that needs nothing beyond the planes."""
    _, rows, columns = planes.shape
    shape = [fft.next_fast_len(count, real=True) for count in (rows, columns)]
    spectrum = fft.rfft2(planes, shape) * fft.rfft2(psf.astype(np.float32), shape)
    return fft.irfft2(spectrum, shape)[:, len(psf) - 1 : rows, psf.shape[1] - 1 : columns]

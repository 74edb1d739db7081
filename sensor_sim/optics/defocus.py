"""Blur by depth, with occlusion.

Depth is cut into slices, and each point is shared between the two nearest, so no steps show. Each
slice is convolved with its point spread and laid over those behind it. Three things make it fast:
a slice is worked on only where it shows, a disc costs only its outline when it is applied to
running sums, and wide blurs run on a coarser grid.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from isp.engine.intrinsics.floats import LANES
from isp.engine.threads import for_strips, strip_rows
from isp.metadata import Box
from sensor_sim.optics.blur_kernels import PATCH, Sources
from sensor_sim.optics.blur_tiles import Stencil, blur_flat, blur_tiles
from sensor_sim.optics.field import blend_nodes, field_place, squared_radius
from sensor_sim.optics.occlusion import Hidden, hidden_surface
from sensor_sim.optics.pupil import Pupil
from sensor_sim.optics.resample import by_squares, doubled, reduced
from sensor_sim.optics.waves import grid_scale, knot_radius, point_spread
from sensor_sim.sharing import MOST_SHARED_PIXELS

# Every third knot makes a slice: 0.35 cells apart at the focus, and 20 % apart far from it.
_KNOTS = np.arange(210, -211, -1)
# The radius in cells from which the grid is halved. One slice can afford a finer grid than many.
_WIDEST_SLICE, _WIDEST_FLAT = 8, 24
_SHARP_RADIUS = 0.02
# An iris's corners, and the wider of two slices, reach beyond the nominal radius.
_CORNER_REACH = 1.5
# The steps from the centre to the farthest edge at which a varying pupil is evaluated.
_FEWEST_STEPS, _MOST_STEPS, _LEAST_STEP_CELLS = 5, 12, 16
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
        return hidden._replace(dioptres=self._curved(hidden.dioptres, hidden.step))

    @cached_property
    def halved(self) -> "Surface":
        """The same at half the size, each cell at its nearest depth. Keeping it takes memory."""
        dioptres = by_squares(np.maximum, self.dioptres, 2)
        return Surface(
            reduced(self.planes, 2), dioptres, None, self.feather // 2 or 1, self.curvature
        )

    @cached_property
    def patches(self) -> np.ndarray:
        """The depths in brief, as `Sources` holds them."""
        (rows, columns), hidden = self.seeming.shape, self.hidden
        width = -(-columns // PATCH)
        patches = np.zeros((5, -(-rows // PATCH), width + LANES), np.float32)

        def sum_up(first: int, end: int) -> None:
            strip = slice(first * PATCH, end * PATCH)
            cells = np.ix_(np.arange(rows)[strip] // hidden.step, np.arange(columns) // hidden.step)
            seen = self.seeming[strip]
            parts = [
                by_squares(join, values, PATCH)
                for values in (seen, np.minimum(hidden.dioptres[cells], seen))
                for join in (np.minimum, np.maximum)
            ]
            outline = by_squares(np.maximum, hidden.outline[strip], PATCH)
            patches[:, first:end, :width] = [*parts, outline]

        for_strips(sum_up, patches.shape[1], height=strip_rows(PATCH * columns))
        return patches

    def span_around(self, box: Box, margin: int) -> tuple[float, float]:
        """Return `span` for the cells near a box, with what they hide."""
        rows, columns = [
            slice(max(start - margin, 0) // PATCH, -(-min(start + count + margin, whole) // PATCH))
            for start, count, whole in zip(box[:2], box[2:], self.seeming.shape, strict=True)
        ]
        near = self.patches[:, rows, columns]
        return float(near[2].min()), float(near[1].max())

    def _curved(self, dioptres: np.ndarray, step: int = 1) -> np.ndarray:
        if not self.curvature:
            return dioptres
        return (
            dioptres
            - np.float32(self.curvature) * squared_radius(self.planes.shape[1:])[::step, ::step]
        )


class _Slice(NamedTuple):
    stencil: Stencil
    ramps: tuple[float, ...]
    """The first eight fields of `blur_kernels.SLICE`, unless this is the only slice."""

    def halved(self) -> "_Slice":
        """Return the slice for `Surface.halved`."""
        *edges, reach, far, near = self.ramps
        stencil = self.stencil._replace(scale=self.stencil.scale // 2)
        return _Slice(stencil, (*edges, reach / 2, far, near))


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
        may_halve = len(slices) > 1 and not surface.box and math.prod(shape) <= MOST_SHARED_PIXELS
        if may_halve and all(one.stencil.scale > 1 for one in slices):
            # Nothing is sharp, so the slices need not be cut from the finest grid.
            half, slices = surface.halved, [one.halved() for one in slices]
            return doubled(_blur(half, slices, colors, Box(0, 0, *half.planes.shape[1:])), shape)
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
            span = surface.span_around(region, reach)
        seen = pupil.at(*field_place(shape, rows[row], columns[column]))
        slices = _slices(span, focus_dioptres, radius_per_dioptre, seen, max(shape))
        return _blur(surface, slices, colors, region)

    return blend_nodes(surface.planes[colors].shape, tuple(nodes), around)


def convolve(planes: np.ndarray, psf: np.ndarray, region: Box | None = None) -> np.ndarray:
    """Convolve planes, or a region of them, with a spread of odd size, repeating their edges."""
    return blur_flat(planes, Stencil.of(psf, 1), region=region)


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
        return [_Slice(_pupil_stencil(radius, pupil, _WIDEST_FLAT), ())]
    # The bright ring of spherical aberration needs them closer. Half a pupil needs fewer, since
    # phase detection measures the centroid, which is exact between any two.
    radii = knot_radius(_KNOTS[:: 2 if pupil.spherical else 7 if pupil.side else 3], pupil)
    first = max(int(np.searchsorted(-radii, -min(far, widest), "right")) - 1, 0)
    radii = radii[first : np.searchsorted(-radii, -max(near, -widest)) + 1]
    knots = focus_dioptres - radii / radius_per_dioptre
    ramps = [_NOTHING, *zip(knots[1:], 1 / np.diff(knots), strict=True), _EVERYTHING]
    lens = (focus_dioptres, _CORNER_REACH * radius_per_dioptre)
    bounds = [_NOTHING[0], *knots, _EVERYTHING[0]]
    return [
        _Slice(
            _pupil_stencil(float(radius), pupil, _WIDEST_SLICE),
            (*ramps[index + 1], *ramps[index], *lens, bounds[index], bounds[index + 2]),
        )
        for index, radius in enumerate(radii)
    ]


@lru_cache(maxsize=4096)
def _pupil_stencil(radius: float, pupil: Pupil, widest: int) -> Stencil:
    scale = grid_scale(radius, pupil, widest)
    return Stencil.of(point_spread(radius, pupil, scale), scale)


def _blur(surface: Surface, slices: list[_Slice], colors: slice, region: Box) -> np.ndarray:
    if len(slices) == 1:
        return blur_flat(surface.planes[colors], slices[0].stencil, surface.box, region)
    behind, *maps, step = surface.hidden
    parts = (surface.planes[colors], behind[colors], surface.seeming, *maps, surface.patches)
    sources = Sources._make([*(np.ascontiguousarray(part, np.float32) for part in parts), step])
    stencils, ramps = zip(*slices, strict=True)
    return blur_tiles(sources, stencils, ramps, surface.box, region)

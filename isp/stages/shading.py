"""Lens shading and gain non-uniformity."""

from functools import lru_cache
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from isp.cfa import Cfa
from isp.engine.fixed_point import MOSAIC_LIMIT, ONE, WHOLE, FixedStep, fixed_point_of
from isp.engine.intrinsics.vectors import (
    LANES,
    get,
    high_product,
    mean_unsigned,
    part,
    put,
    shift_unsigned,
)
from isp.engine.kernels.tables import grid_rows, interpolated, interpolated_across, mirrored_indices
from isp.engine.steps import MARGIN, clamp, mirror, real
from isp.errors import InputError, SettingError
from isp.metadata import GainMap
from isp.pipeline import STAGES, Context, Stage, Step, Tile, at, inline, kernel
from isp.pipeline.stage import Domain
from isp.stages._calibration_files import cached_by_files, read_array

_GRID_POINTS = 49
# A gain of 1 in fixed point.
_UNIT = 2**12


@STAGES.register
class Shading(Stage):
    """Brighten and neutralise the corners, by a map, a polynomial, or the frame's own gain maps."""

    name: ClassVar[str] = "shading"
    takes: ClassVar[tuple[Domain, ...]] = ("mosaic",)
    after: ClassVar[tuple[str, ...]] = ("levels", "dark_frame", "smear", "infrared", "highlights")

    map: Path | None = None
    """NPY gains, (down, across[, colours]) from corner to corner, or one for every pixel."""
    polynomial: tuple[float, ...] | tuple[tuple[float, ...], ...] = ()
    """(a, b, ...) in 1 + a r² + b r⁴ + ..., with r = 1 in the corners; or one list a colour."""
    strength: float = Field(default=1.0, ge=0, le=2)
    """The share of the fall-off, in stops, that is corrected. Colour is always corrected fully."""
    max_gain: float = Field(default=8.0, ge=1, le=64)
    """The limit on the gain, which trades dark corners against noisy ones."""
    second_map: Path | None = None
    """A map to blend with `map`, as a table over kelvin does."""
    second_share: float = Field(default=0.0, ge=0, le=1)
    """The share of `second_map`."""

    def blended(self, key: str, first: Any, second: Any, share: float) -> dict[str, Any]:
        if key != "map" or first is None or second is None:
            return super().blended(key, first, second, share)
        # In steps too small to see, so that a video's frames can share their tables.
        return {"map": first, "second_map": second, "second_share": round(64 * share) / 64}

    def plan(self, context: Context) -> list[Step]:
        frame = context.frame
        if self.map is not None:
            maps = _read_map(
                (self.map, self.second_map or self.map), len(frame.cfa.colors), self.second_share
            )
        else:
            maps = (
                _polynomial_map(self.polynomial, frame.shape)
                if self.polynomial
                else frame.gain_maps
            )
        if not maps:
            return []
        step, by_color = _prepare(tuple(maps), frame.cfa, frame.shape, self.strength, self.max_gain)
        context.affect_thumbnail(lambda picture: picture * _resized(by_color, picture.shape))
        return [step]


@cached_by_files
def _read_map(paths: tuple[Path, ...], colors: int, share: float) -> tuple[GainMap, ...]:
    gains = read_array(paths[0])
    if share:
        second = read_array(paths[1])
        if second.shape != gains.shape:
            raise InputError(f"{paths[1]}: {second.shape} cannot blend with {gains.shape}")
        gains += np.float32(share) * (second - gains)
    if gains.ndim not in (2, 3) or gains.shape[2:] not in ((), (1,), (colors,)) or not gains.size:
        raise InputError(
            f"{paths[0]}: a shading map has the shape (down, across) or (down, across, {colors}), "
            f"not {gains.shape}"
        )
    if gains.min() <= 0:
        raise InputError(f"{paths[0]}: a shading map's gains must be positive")
    return (_corner_to_corner(np.atleast_3d(gains)),)


@lru_cache(maxsize=4)
def _polynomial_map(polynomial: tuple, shape: tuple[int, int]) -> tuple[GainMap, ...]:
    down, across = (np.linspace(-length, length, _GRID_POINTS) for length in shape)
    squares = (down[:, None] ** 2 + across**2) / (shape[0] ** 2 + shape[1] ** 2)
    lists = polynomial if isinstance(polynomial[0], tuple) else (polynomial,)
    gains = np.stack(
        [np.polynomial.polynomial.polyval(squares, (1, *terms)) for terms in lists], -1
    )
    if gains.min() <= 0:
        raise SettingError("shading.polynomial gives gains that are not positive")
    return (_corner_to_corner(gains),)


def _corner_to_corner(gains: np.ndarray) -> GainMap:
    down, across = (1 / max(points - 1, 1) for points in gains.shape[:2])
    return GainMap(gains, (0.0, 0.0), (down, across))


@lru_cache(maxsize=2)
def _prepare(
    maps: tuple[GainMap, ...], cfa: Cfa, shape: tuple[int, int], strength: float, max_gain: float
) -> tuple[Step, np.ndarray]:
    """Return the step, and a coarse (colours, down, across) grid of its gains."""
    colors = len(cfa.colors)
    if any(item.gains.shape[2] not in (1, colors) for item in maps):
        raise SettingError(
            f"shading: give gains for all colours at once, or for each of {cfa.colors}"
        )
    if maps[0].gains.shape == (*shape, 1) and len(maps) == 1:
        return _per_pixel(np.minimum(maps[0].gains[..., 0] ** strength, max_gain), cfa)
    pattern = np.array(cfa.pattern or ((0,),))
    planes = 1 if cfa.pattern else colors
    down, across = np.lcm.reduce([pattern.shape, *(item.pitch for item in maps)])
    sites = list(np.ndindex(planes, down, across))
    site_colors = np.array(
        [pattern[y % len(pattern), x % pattern.shape[1]] + p for p, y, x in sites]
    )
    # One grid for every position in the pattern; it keeps the nodes of maps that share theirs.
    points = [max(_nodes(item, axis) for item in maps) for axis in (0, 1)]
    grids = np.ones((len(sites), *points), np.float32)
    for item in maps:
        gains = item.gains.transpose(2, 0, 1)
        for axis in (1, 0):
            places = (np.linspace(0, 1, points[axis]) - item.origin[axis]) / (
                item.spacing[axis] or 1
            )
            gains = interpolated(gains, places).swapaxes(1, 2)
        for index, (_, y, x) in enumerate(sites):
            if (y - item.offset[0]) % item.pitch[0] == 0 and (x - item.offset[1]) % item.pitch[
                1
            ] == 0:
                grids[index] *= gains[site_colors[index] % len(gains)]
    grids = np.maximum(grids, 1e-3)
    grids *= np.exp(np.log(grids).mean(axis=0) * (strength - 1))
    # The limit scales all colours alike, so that it darkens the corners without tinting them.
    grids *= np.minimum(max_gain / grids.max(axis=0), 1)
    table = np.empty((planes * down, points[0], shape[1] + 2 * MARGIN), np.float32)
    phases = (np.arange(table.shape[2]) - MARGIN) % across
    for index, (plane, y, x) in enumerate(sites):
        wide = interpolated_across(grids[index], shape[1], 0.0, 1 / (points[1] - 1))
        table[plane * down + y][:, phases == x] = wide[:, phases == x]
    by_color = np.stack([grids[site_colors == color].mean(axis=0) for color in range(colors)])
    arguments = {"plane_count": planes, "period": down}
    return Step(_apply_grid, arguments=arguments, table=table, in_place=True), by_color


def _nodes(item: GainMap, axis: int) -> int:
    points = item.gains.shape[axis]
    spans_frame = abs(item.origin[axis]) + abs(item.spacing[axis] * (points - 1) - 1) < 1e-3
    return min(max(points, 2) if spans_frame else 4 * points + 1, 257)


def _per_pixel(gains: np.ndarray, cfa: Cfa) -> tuple[Step, np.ndarray]:
    table = gains[:, mirrored_indices(gains.shape[1], cfa.period[1])][None].astype(np.float32)
    arguments = {"plane_count": 1 if cfa.pattern else len(cfa.colors), "period": cfa.period[0]}
    coarse = gains[
        None, :: max(len(gains) // _GRID_POINTS, 1), :: max(gains.shape[1] // _GRID_POINTS, 1)
    ]
    step = Step(
        _apply_pixels, arguments=arguments, table=np.ascontiguousarray(table), in_place=True
    )
    return step, coarse


def _resized(grids: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    for length in shape[1::-1]:
        places = (np.arange(length) + 0.5) / length * (grids.shape[2] - 1)
        grids = interpolated(grids, places).swapaxes(1, 2)
    return grids.transpose(1, 2, 0)


@kernel(distinct=True)
def _apply_grid(tile: Tile, *, plane_count: int, period: int) -> None:
    planes, table, column = tile.source, tile.table, MARGIN + tile.left
    rows_per_pixel = (table.shape[1] - 1) / tile.rows
    for plane in range(plane_count):
        phase = (tile.top + tile.first_row) % period
        for row in range(tile.first_row, tile.end_row):
            above, below, share = grid_rows((tile.top + row + 0.5) * rows_per_pixel, table.shape[1])
            grid, start = plane * period + phase, row * tile.stride
            for x in range(tile.stride):
                upper, lower = (
                    table[at(grid), at(above), at(column + x)],
                    table[at(grid), at(below), at(column + x)],
                )
                planes[plane, at(start + x)] *= upper + share * (lower - upper)
            phase = phase + 1 if phase + 1 < period else 0


@fixed_point_of(_apply_grid)
@lru_cache(maxsize=2)
def _grid_in_fixed_point(step: Step, *, plane_count: int, period: int) -> FixedStep | None:
    assert step.table is not None
    if step.table.max() * _UNIT > WHOLE:
        return None
    table = np.minimum(np.rint(step.table * _UNIT), WHOLE - 1).astype(np.int16)
    fixed = Step(_apply_grid_fixed, arguments={"period": period}, table=table, in_place=True)
    return FixedStep(fixed, MOSAIC_LIMIT, float(step.table.max()))


@kernel(distinct=True)
def _apply_grid_fixed(tile: Tile, *, period: int) -> None:
    plane, table = tile.source[0], tile.table
    _, nodes, length = table.shape
    phase, rows_per_pixel = (tile.top + tile.first_row) % period, (nodes - 1) / tile.rows
    for row in range(tile.first_row, tile.end_row):
        above, below, fraction = grid_rows((tile.top + row + 0.5) * rows_per_pixel, nodes)
        first = phase * nodes * length + MARGIN + tile.left
        share, start = int(fraction * real(WHOLE - 1)), row * tile.stride
        for x in range(0, tile.stride, LANES):
            upper = get(table, first + above * length + x)
            gain = upper + part(get(table, first + below * length + x) - upper, share)
            put(plane, start + x, _amplified(get(plane, start + x), gain))
        phase = phase + 1 if phase + 1 < period else 0


@inline
def _amplified(value: Any, gain: Any) -> Any:
    """Put the rounded product together from its halves, within the range of a mosaic."""
    high = clamp(high_product(value, gain), -ONE // 32, int(MOSAIC_LIMIT * ONE / 16) - 1)
    return (high << 4) + mean_unsigned(shift_unsigned(value * gain, 11), 0)


@kernel(distinct=True)
def _apply_pixels(tile: Tile, *, plane_count: int, period: int) -> None:
    planes, column = tile.source, MARGIN + tile.left
    for plane in range(plane_count):
        for row in range(tile.first_row, tile.end_row):
            gains = tile.table[0, mirror(tile.top + row, tile.rows, period)]
            for x in range(tile.stride):
                planes[plane, at(row * tile.stride + x)] *= gains[at(column + x)]

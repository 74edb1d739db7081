"""Undoing a calibrated lens, by a mesh of the places where it put a pinhole's pixels."""

import math
from functools import lru_cache

import numpy as np

from isp.engine.kernels.bicubic import RUN, sample_run
from isp.engine.steps import Barrier, clamp, real
from isp.pipeline import Step, Tile, at, kernel
from isp.projection import Intrinsics


def pinhole_for(lens: Intrinsics, field_of_view_degrees: float | None, zoom: float) -> Intrinsics:
    """Return the undistorted picture's lens: centred for a stated angle, else with this matrix."""
    if field_of_view_degrees is None:
        plain = {"model": "brown", "coefficients": (), "skew": 0, "circle_degrees": 200}
        return lens.updated({**plain, "fx": lens.fx * zoom, "fy": lens.fy * zoom})
    focal = zoom * lens.columns / (2 * math.tan(math.radians(field_of_view_degrees) / 2))
    return Intrinsics.pinhole(lens.columns, lens.rows, focal)


@lru_cache(maxsize=2)
def undistortion(lens: Intrinsics, pinhole: Intrinsics) -> Barrier:
    """Return the work that turns one's picture into the other's. What was not seen is black."""
    rows, columns = lens.rows, lens.columns
    # Straight lines between nodes this far apart are true to about a fiftieth of a pixel.
    spacing = int(np.clip(0.3 * pinhole.fx / math.sqrt(lens.fx), 1, 8))
    x, y = (np.arange(count // spacing + 2) * spacing for count in (columns, rows))
    rays = pinhole.unproject(np.stack(np.meshgrid(x, y), axis=-1), clamp=True)
    places = lens.project(rays, clamp=True).clip(-1e6, 1e6)
    is_seen = np.isfinite(lens.project(rays)[..., 0])
    mesh = np.stack([places[..., 1], places[..., 0], is_seen], axis=-1).astype(np.float32)

    def source_rows(first: int, end: int) -> tuple[int, int]:
        found = mesh[first // spacing : end // spacing + 2, :, 0]
        top = int(np.clip(found.min() - 3, 0, max(rows - 4, 0)))
        return top, int(np.clip(found.max() + 4, min(4, rows), rows))

    def apply(band: np.ndarray, top: int, first: int, end: int) -> Step:
        arguments = {"top": top, "spacing": spacing, "nodes": len(x), "mesh": mesh}
        return Step(_follow_mesh, arguments=arguments, table=band, in_place=True, scratch=4)

    return Barrier(apply, (3, rows, columns), source_rows)


@kernel(distinct=True)
def _follow_mesh(tile: Tile, *, top: int, spacing: int, nodes: int, mesh: np.ndarray) -> None:
    band, stride = tile.table, tile.stride
    last_row, last_column, unit = real(tile.rows - 1), real(tile.columns - 1), real(1 / spacing)
    ys, xs, seen, line = tile.scratch[0], tile.scratch[1], tile.scratch[2], tile.scratch[3]
    # Runs start at fixed columns of the frame, so that rounding does not depend on the tile.
    skipped = tile.left % RUN
    left, length = tile.left - skipped, stride + (RUN if skipped else 0)
    for row in range(tile.first_row, tile.end_row):
        y = clamp(tile.top + row, 0, tile.rows - 1)
        above, down = y // spacing * nodes, real(y % spacing) * unit
        for x in range(length):
            place = real(clamp(left + x, 0, tile.columns - 1)) * unit
            node, across = 3 * (above + int(place)), place - real(int(place))
            for part in range(3):
                upper, lower = at(node + part), at(node + part + 3 * nodes)
                first = mesh[upper] + down * (mesh[lower] - mesh[upper])
                upper, lower = at(node + part + 3), at(node + part + 3 * nodes + 3)
                second = mesh[upper] + down * (mesh[lower] - mesh[upper])
                tile.scratch[part][x] = first + across * (second - first)
            inside_y, inside_x = clamp(ys[x], real(0), last_row), clamp(xs[x], real(0), last_column)
            is_inside = max(abs(inside_y - ys[x]), abs(inside_x - xs[x])) <= real(0.5)
            seen[x] = real(1) if is_inside and seen[x] > real(0.5) else real(0)
            ys[x], xs[x] = inside_y, inside_x
        for plane in range(3):
            for start in range(0, length, RUN):
                sample_run(band[plane], top, ys, xs, line, start)
            target = tile.source[plane]
            for x in range(stride):
                target[at(row * stride + x)] = line[at(skipped + x)] * seen[at(skipped + x)]

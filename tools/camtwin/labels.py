"""Taking a picture's masks, boxes and points to where a simulated frame shows them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from isp.engine.jit import kernel
from isp.errors import InputError
from isp.frame import RawFrame
from sensor_sim import Truth

_POINTS_A_SIDE = 32
_STEPS, _ENDS = np.arange(_POINTS_A_SIDE) / _POINTS_A_SIDE, np.ones(_POINTS_A_SIDE)
_UNIT_SQUARE = np.hstack(
    [(_STEPS, 0 * _ENDS), (_ENDS, _STEPS), (1 - _STEPS, _ENDS), (0 * _ENDS, 1 - _STEPS)]
).T
_NODES_A_SIDE, _WIDEST_SPACING = 40, 16


@dataclass(frozen=True, eq=False)
class LabelMover:
    """Moves labels from a picture to a frame of it. Both shapes are (rows, columns).

    Keypoints have whole numbers at pixel centres. Boxes and outlines have them at pixel edges.
    Where the frame sees past the picture, the simulator mirrors it. An object that touches the
    picture's edge therefore goes on beyond it, and so does its outline.
    """

    truth: Truth
    picture_shape: tuple[int, int]
    frame_shape: tuple[int, int]

    def keypoints(self, keypoints: ArrayLike) -> np.ndarray:
        """Move (..., 2) points as (x, y). Further columns stay as they are."""
        moved = _table("keypoints", keypoints, 2)
        moved[..., :2] = self.truth.locate(moved[..., :2], self.picture_shape)
        return moved

    def outlines(self, polygons: Sequence[np.ndarray]) -> list[list[np.ndarray]]:
        """Move (n, 2) polygons with short sides. Return the parts of each that the frame shows."""
        groups = [self._with_reflections(polygon) for polygon in polygons]
        parts = [part for group in groups for part in group]
        if not parts:
            return []
        points = self.truth.locate(np.vstack(parts) - 0.5, self.picture_shape) + 0.5
        moved = iter(np.split(points, np.cumsum([len(part) for part in parts])))
        shown = ([_clipped(next(moved), self.frame_shape) for _ in group] for group in groups)
        return [[own] * bool(len(own)) + list(filter(area, rest)) for own, *rest in shown]

    def _with_reflections(self, polygon: np.ndarray) -> list[np.ndarray]:
        low, high = polygon.min(axis=0), polygon.max(axis=0)
        x, y = (
            [values, *[-values] * int(first < 1), *[2 * size - values] * int(last > size - 1)]
            for values, first, last, size in zip(
                polygon.T, low, high, self.picture_shape[::-1], strict=True
            )
        )
        return [np.column_stack(pair) for pair in product(x, y)]

    def boxes(self, boxes: ArrayLike, mask: np.ndarray | None = None) -> np.ndarray:
        """Move (n, 4) boxes as (left, top, right, bottom). One that leaves the frame is zeros.

        A slanted box needs a larger one around it, though the object in it may not. So a box that
        fits an object in `mask` follows that object's outline.
        """
        moved = _table("boxes", boxes, 4)
        rows, polygons = moved.reshape(-1, moved.shape[-1])[:, :4], []
        for box in rows:
            if not np.isfinite(box).all() or (box[2:] < box[:2]).any():
                raise InputError(f"a box is (left, top, right, bottom), not {box.tolist()}")
            own = box.clip(0, self.picture_shape[::-1] * 2)
            shares = None if mask is None else _object_in(own, mask)
            shares = _UNIT_SQUARE if shares is None else shares
            polygons.append(own[:2] + shares * (own[2:] - own[:2]))
        for box, parts in zip(rows, self.outlines(polygons), strict=True):
            is_outside = (box[2:] < 0).any() or (box[:2] > self.picture_shape[::-1]).any()
            box[:] = 0 if is_outside else bounds(parts)
        return moved

    def mask(self, mask: np.ndarray, *, mirrored: bool = True) -> np.ndarray:
        """Move (rows, columns, ...) values without mixing them. Outside the image circle is 0.

        So is, without `mirrored`, the mirror image that the frame shows beyond the picture's edge.
        """
        if mask.shape[:2] != self.picture_shape:
            raise InputError(
                f"the mask's shape is {mask.shape}, but must start with the picture's "
                f"{self.picture_shape}"
            )
        _, nearest, is_beyond = self._sources
        moved = mask.reshape(math.prod(self.picture_shape), *mask.shape[2:]).take(nearest, axis=0)
        moved[nearest < 0 if mirrored else is_beyond] = 0
        return moved

    @property
    def origins(self) -> np.ndarray:
        """The picture's (y, x) for each of the frame's pixels, as (2, rows, columns), or NaN."""
        return self._sources[0]

    @cached_property
    def _sources(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        # Between the nodes of a coarse grid straight lines are true enough, but not on the rim of
        # an image circle.
        coarse = int(np.clip(min(self.frame_shape) // _NODES_A_SIDE, 1, _WIDEST_SPACING))
        for spacing in (coarse, 1):
            y, x = (np.arange(count // spacing + 2) * spacing for count in self.frame_shape)
            nodes = self.truth.trace(np.stack(np.meshgrid(x, y), axis=-1), self.picture_shape)
            if np.isfinite(nodes).all():
                break
        origins = np.empty((2, *self.frame_shape), np.float32)
        nearest, is_beyond = np.empty(self.frame_shape, np.intp), np.empty(self.frame_shape, bool)
        planes = np.ascontiguousarray(np.moveaxis(nodes, -1, 0)[::-1], np.float32)
        _spread_nodes(planes, spacing, *self.picture_shape, origins, nearest, is_beyond)
        return origins, nearest, is_beyond


@kernel(fastmath=False)
def _spread_nodes(
    nodes: np.ndarray,
    spacing: int,
    rows: int,
    columns: int,
    origins: np.ndarray,
    nearest: np.ndarray,
    is_beyond: np.ndarray,
) -> None:
    """Interpolate each pixel's place in the picture, mirror it inside, and find its flat index."""
    height, width = nearest.shape
    for y in range(height):
        top, drop = y // spacing, np.float32(y % spacing / spacing)
        for axis in range(2):
            line = nodes[axis, top] + drop * (nodes[axis, top + 1] - nodes[axis, top])
            for node in range((width - 1) // spacing + 1):
                slope = (line[node + 1] - line[node]) / spacing
                for step in range(min(spacing, width - node * spacing)):
                    origins[axis, y, node * spacing + step] = line[node] + step * slope
        for x in range(width):
            down, across = origins[0, y, x] + 0.5, origins[1, y, x] + 0.5
            is_beyond[y, x] = not (0 <= down <= rows and 0 <= across <= columns)
            if is_beyond[y, x]:
                down = rows - abs(down % (2 * rows) - rows)
                across = columns - abs(across % (2 * columns) - columns)
                origins[0, y, x], origins[1, y, x] = down - 0.5, across - 0.5
                if np.isnan(down + across):
                    nearest[y, x] = -1
                    continue
            nearest[y, x] = min(int(down), rows - 1) * columns + min(int(across), columns - 1)


def keeping_distortion(frame: RawFrame) -> RawFrame:
    """Return a frame whose warp only registers the colours, so its labels fit after any ISP."""
    if frame.warp is None:
        return frame
    terms = np.array(frame.warp.coefficients)
    terms += np.eye(6)[0] - terms[len(terms) // 2]
    return frame.replace(warp=replace(frame.warp, coefficients=tuple(map(tuple, terms.tolist()))))


def bounds(polygons: Sequence[np.ndarray]) -> np.ndarray:
    """Return the (left, top, right, bottom) around (n, 2) polygons, or zeros if there are none."""
    points = np.vstack([np.empty((0, 2)), *polygons])
    return np.concatenate([points.min(axis=0), points.max(axis=0)]) if len(points) else np.zeros(4)


def area(polygon: np.ndarray) -> float:
    """Return a polygon's area, in which a sliver left by rounding counts as none."""
    x, y = polygon.T
    return round(abs(float(x @ np.roll(y, 1) - y @ np.roll(x, 1))) / 2, 4)


def _clipped(polygon: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Cut a polygon to a frame, by Sutherland and Hodgman's method. NaN corners drop out."""
    if ((polygon >= 0) & (polygon <= shape[::-1])).all():
        return polygon
    polygon = polygon[np.isfinite(polygon).all(axis=1)]
    for axis, limit, sign in ((0, 0, 1), (1, 0, 1), (0, shape[1], -1), (1, shape[0], -1)):
        inset = sign * (polygon[:, axis] - limit)
        if (inset >= 0).all():
            continue
        following, next_inset = np.roll(polygon, -1, axis=0), np.roll(inset, -1)
        crosses = (inset < 0) != (next_inset < 0)
        shares = inset / np.where(crosses, inset - next_inset, 1)
        crossings = polygon + shares[:, None] * (following - polygon)
        crossings[:, axis] = limit
        polygon = np.stack([polygon, crossings], axis=1)[np.column_stack([inset >= 0, crosses])]
    return polygon


def _table(name: str, given: ArrayLike, columns: int) -> np.ndarray:
    try:
        table = np.asarray(given).astype(np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be rows of numbers, all of one length") from None
    if table.shape == (0,):
        return np.empty((0, columns))
    if not table.ndim or table.shape[-1] < columns:
        raise InputError(f"{name} must have the shape (n, {columns}), not {table.shape}")
    return table


def _object_in(box: np.ndarray, mask: np.ndarray) -> np.ndarray | None:
    """Return the outline, in shares of the box, of the one object that reaches all its sides."""
    left, top, right, bottom = map(round, box.tolist())
    rows, columns = mask.shape[:2]
    if mask.ndim != 2 or not (0 <= left < right <= columns and 0 <= top < bottom <= rows):
        return None
    inside = mask[top:bottom, left:right]
    around = mask[max(top - 1, 0) : bottom + 1, max(left - 1, 0) : right + 1]
    sides = (inside[0], inside[-1], inside[:, 0], inside[:, -1])
    touching = set.intersection(*(set(side.tolist()) for side in sides)) - {0}
    whole = [
        value
        for value in touching
        if np.count_nonzero(around == value) == np.count_nonzero(inside == value)
    ]
    if len(whole) != 1:
        return None
    # The ends of its rows, down the left and up the right, are all that a box depends on.
    own = inside == whole[0]
    filled = np.flatnonzero(own.any(axis=1))
    first, end = own.argmax(axis=1)[filled], own.shape[1] - own[:, ::-1].argmax(axis=1)[filled]
    x, y = np.concatenate([first, end[::-1]]), np.concatenate([filled, filled[::-1]])
    outline = np.column_stack([x, y + 0.5]) / own.shape[::-1]
    outline[y == 0, 1], outline[y == len(own) - 1, 1] = 0, 1
    return outline if len(own) > 1 else None

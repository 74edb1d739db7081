"""Taking a picture's masks, boxes and points to where a simulated frame shows them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from isp.errors import InputError
from sensor_sim import Truth

_POINTS_A_SIDE = 33


@dataclass(frozen=True, eq=False)
class LabelMover:
    """Moves labels from a picture to a frame of it. Both shapes are (rows, columns).

    Keypoints have whole numbers at pixel centres. Boxes and outlines have them at pixel edges.
    """

    truth: Truth
    picture_shape: tuple[int, int]
    frame_shape: tuple[int, int]

    def keypoints(self, keypoints: ArrayLike) -> np.ndarray:
        """Move (..., 2) points as (x, y). Further columns stay as they are."""
        moved = _table("keypoints", keypoints, 2)
        moved[..., :2] = self.truth.locate(moved[..., :2], self.picture_shape)
        return moved

    def outline(self, points: np.ndarray) -> np.ndarray:
        """Move (n, 2) points, and hold them inside the frame. Those that no lens sees drop out."""
        moved = self.truth.locate(points - 0.5, self.picture_shape) + 0.5
        return moved[np.isfinite(moved).all(axis=1)].clip(0, self.frame_shape[::-1])

    def boxes(self, boxes: ArrayLike, mask: np.ndarray | None = None) -> np.ndarray:
        """Move (n, 4) boxes as (left, top, right, bottom). One that leaves the frame has no area.

        A slanted box needs a larger one around it, though the object in it may not. So a box that
        fits an object in `mask` follows that object's outline.
        """
        moved = _table("boxes", boxes, 4)
        steps = np.linspace(0, 1, _POINTS_A_SIDE)
        sides = [(x, y) for step in steps for end in (0, 1) for x, y in ((step, end), (end, step))]
        for box in moved.reshape(-1, moved.shape[-1])[:, :4]:
            if not np.isfinite(box).all() or (box[2:] < box[:2]).any():
                raise InputError(f"a box is (left, top, right, bottom), not {box.tolist()}")
            shares = None if mask is None else _object_in(box, mask)
            points = box[:2] + np.array(sides if shares is None else shares) * (box[2:] - box[:2])
            box[:] = bounds(self.outline(points))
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
        nearest, is_dark, is_beyond = self._nearest
        moved = mask.reshape(math.prod(self.picture_shape), *mask.shape[2:])[nearest]
        moved[is_dark if mirrored else is_beyond] = 0
        return moved

    @property
    def origins(self) -> np.ndarray:
        """The picture's (y, x) for each of the frame's pixels, as (2, rows, columns).

        Beyond its edge the picture is mirrored, as the simulator draws it.
        """
        places = self._places.copy()
        for plane, count in zip(places, self.picture_shape, strict=True):
            beyond = (plane < -0.5) | (plane > count - 0.5)
            plane[beyond] = count - 0.5 - np.abs((plane[beyond] + 0.5) % (2 * count) - count)
        return places

    @cached_property
    def _places(self) -> np.ndarray:
        places = self._traced(int(np.clip(min(self.frame_shape) // 60, 1, 8)))
        return self._traced(1) if np.isnan(places).any() else places

    def _traced(self, spacing: int) -> np.ndarray:
        """Trace a coarse grid, between whose nodes straight lines are true enough."""
        y, x = (np.arange(count // spacing + 2) * spacing for count in self.frame_shape)
        nodes = self.truth.trace(np.stack(np.meshgrid(x, y), axis=-1), self.picture_shape)
        places = np.moveaxis(nodes, -1, 0)[::-1].astype(np.float32)
        for axis in (2, 1):
            before, steps = np.divmod(np.arange(self.frame_shape[axis - 1]), spacing)
            shares = (steps / spacing).astype(np.float32).reshape(-1, *[1] * (2 - axis))
            slopes = np.diff(places, axis=axis).take(before, axis) if spacing > 1 else 0
            places = places.take(before, axis) + shares * slopes
        return places

    @cached_property
    def _nearest(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        origins = self.origins
        is_dark, is_beyond = np.isnan(origins[0]), (origins != self._places).any(axis=0)
        row, column = np.rint(np.where(is_dark, 0, origins)).astype(np.intp)
        return np.ravel_multi_index((row, column), self.picture_shape, "clip"), is_dark, is_beyond


def bounds(points: np.ndarray) -> np.ndarray:
    """Return the (left, top, right, bottom) around (n, 2) points, or zeros if there are none."""
    return np.concatenate([points.min(axis=0), points.max(axis=0)]) if len(points) else np.zeros(4)


def _table(name: str, given: ArrayLike, columns: int) -> np.ndarray:
    try:
        table = np.array(given, np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be rows of numbers, all of one length") from None
    if table.shape == (0,):
        return np.empty((0, columns))
    if not table.ndim or table.shape[-1] < columns:
        raise InputError(f"{name} must have the shape (n, {columns}), not {table.shape}")
    return table


def _object_in(box: np.ndarray, mask: np.ndarray) -> np.ndarray | None:
    """Return the outline, in shares of the box, of the one object that reaches all its sides."""
    left, top, right, bottom = np.rint(box).astype(int).tolist()
    if mask.ndim != 2 or not (
        0 <= left < right <= mask.shape[1] and 0 <= top < bottom <= len(mask)
    ):
        return None
    inside = mask[top:bottom, left:right]
    around = mask[max(top - 1, 0) : bottom + 1, max(left - 1, 0) : right + 1]
    sides = (inside[0], inside[-1], inside[:, 0], inside[:, -1])
    touching = set.intersection(*(set(np.unique(side).tolist()) for side in sides)) - {0}
    whole = [value for value in touching if (around == value).sum() == (inside == value).sum()]
    if len(whole) != 1:
        return None
    own = np.pad(inside == whole[0], 1)
    corners = np.array([own[:-1, :-1], own[:-1, 1:], own[1:, :-1], own[1:, 1:]])
    return np.argwhere(corners.any(axis=0) & ~corners.all(axis=0))[:, ::-1] / inside.shape[::-1]

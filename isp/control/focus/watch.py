"""Noticing that the scene in the focus windows has changed, and that it has come to rest.

Two things are watched: the layout of light and dark, which changes when something enters or leaves,
and the amount of detail, which falls when the subject comes nearer. Both are compared on the same
part of the scene, which is followed as the camera pans or shakes. Each threshold rises with the
noise, so that dim light does not make the lens hunt.
"""

import math
from collections import deque
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import fft

from isp.control.focus.probe import View
from isp.control.focus.tiles import tile_means

_PATIENCE_FRAMES = 3
# Shake can blur a few frames in a row, in every direction. Defocus lasts.
_PATIENCE_FRAMES_IN_MOTION = 9
_LAYOUT_CHANGE = 0.1
_DETAIL_CHANGE = 0.22
# A subject that has just changed its distance may well go on, and is followed more closely.
_DETAIL_CHANGE_IN_PURSUIT = 0.03
# In a picture of ordinary things, the detail is more than this share of the steps' energy.
_LEAST_DETAIL_SHARE = 0.25
# The most that shading makes a plain surface's tiles differ.
_BLANK = 0.03
_SAMPLES = 20_000
_ALIGNED_SAMPLES = 64
# In window sizes: the shift at which a new frame is compared with, a pan that has brought a new
# subject, and the drift over some frames that counts as rest.
_FAR, _NEW_SUBJECT, _RESTING = 1 / 6, 0.5, 0.02
_RESTING_FRAMES = 12


class _Signature(NamedTuple):
    """All relative to the mean level, and so free of the exposure."""

    layout: np.ndarray
    layout_noise: float
    detail: float
    detail_noise: float

    @classmethod
    def of(cls, planes: list[np.ndarray], view: View) -> "_Signature":
        """Detail is measured along the rows."""
        thinned = [plane[:: 1 + plane.size // _SAMPLES] for plane in planes]
        layout = np.concatenate([tile_means(rows) for rows in thinned])
        level = max(float(layout.sum()) / layout.size, 1e-4)
        detail = energy = 0.0
        for rows in thinned:
            steps = rows[:, 2:] - rows[:, :-2]
            # Neighbouring steps share no pixel, so noise averages out of their product.
            detail += float(np.einsum("ij,ij->", steps[:, 1:], steps[:, :-1]))
            energy += float(np.einsum("ij,ij->", steps, steps))
        count = sum(rows.size for rows in thinned)
        variance = energy / count
        if noise := view.frame.noise:
            variance = min(variance, max(noise.shot) * level + max(noise.read))
        # The finest patterns count against the product, and can cancel the rest.
        detail = max(detail, _LEAST_DETAIL_SHARE * (energy - 2 * variance * count))
        return cls(
            layout / level,
            math.sqrt(variance * layout.size / count) / level,
            detail / count / level**2,
            # The scene's own steps repeat in each frame. Only their product with noise varies.
            math.sqrt(3 * variance * energy) / count / level**2,
        )

    def has_moved_from(self, other: "_Signature", threshold: float) -> bool:
        if self.layout.shape != other.layout.shape:
            return True
        noise = max(self.layout_noise, other.layout_noise)
        return float(np.abs(self.layout - other.layout).mean()) > threshold + 1.5 * noise

    @property
    def is_blank(self) -> bool:
        return float(self.layout.std()) < _BLANK + 1.5 * self.layout_noise

    def detail_change(self, before: "_Signature") -> float:
        """Return the relative change of detail that noise does not explain."""
        change = self.detail - before.detail
        beyond = max(abs(change) - 3 * (before.detail_noise + self.detail_noise), 0.0)
        return math.copysign(beyond, change) / (abs(before.detail) + 1e-12)


def _shift(before: np.ndarray, now: np.ndarray) -> np.ndarray:
    """Return the rows and columns by which a window's content has moved, up to a third of it."""
    factor = max(min(before.shape) // _ALIGNED_SAMPLES, 1)
    rows, columns = (length // factor for length in before.shape)
    first, second = (
        plane[: rows * factor, : columns * factor].reshape(rows, factor, columns, factor)
        for plane in (before, now)
    )
    # Roots keep a few highlights from deciding.
    first, second = (np.sqrt(part.mean((1, 3), float).clip(0)) for part in (first, second))
    size = [fft.next_fast_len(length + length // 3, real=True) for length in first.shape]
    down, across = (np.arange(-(length // 3), length // 3 + 1) for length in first.shape)
    whole, one, other, ones, others = fft.rfft2(
        [np.ones_like(first), first, second, first**2, second**2], size
    )
    sums = fft.irfft2([one.conj() * other, ones.conj() * whole, whole.conj() * others], size)
    product, left, right = sums[:, down[:, None], across]
    mismatch = 1.0001 - product / np.sqrt(np.maximum(left * right, 1e-20))
    # Along a straight edge, or on a blank wall, every shift fits. The least is taken.
    mismatch *= 1 + np.hypot(down[:, None] / rows, across / columns)
    row, column = np.unravel_index(mismatch.argmin(), mismatch.shape)
    return factor * np.array([down[row], across[column]])


def _overlap(plane: np.ndarray, shift: np.ndarray) -> np.ndarray:
    down, across = shift
    rows, columns = plane.shape
    return plane[max(down, 0) : rows + min(down, 0), max(across, 0) : columns + min(across, 0)]


class SceneWatch:
    """Compares each frame with the one on which a search ended, or in a pan with a later one."""

    def __init__(self, view: View, *, focused: bool = True, pursues: bool = False) -> None:
        self._focused = focused
        self._tolerated = _DETAIL_CHANGE_IN_PURSUIT if pursues and focused else _DETAIL_CHANGE
        self._planes = view.planes
        self._reference = self._previous = _Signature.of(view.planes, view)
        self._kept_detail = 1.0
        self._patience = _PATIENCE_FRAMES
        self._panned = np.zeros(2)
        self._track: deque[np.ndarray] = deque(maxlen=_RESTING_FRAMES)
        self.strikes = 0
        """How many frames in a row have differed."""

    def has_changed(self, view: View) -> bool:
        """Tell whether the last few frames all differ, or a pan has ended on something new."""
        now = self._previous = _Signature.of(view.planes, view)
        is_same = not now.has_moved_from(self._reference, _LAYOUT_CHANGE / 4)
        is_same = is_same and abs(now.detail_change(self._reference)) < self._tolerated / 2
        # Only aligning tells a slow pan from one that has ended.
        is_same = is_same and np.abs(self._panned).max() <= _NEW_SUBJECT
        if is_same:
            self._track.append(self._panned)
        self.strikes = 0 if is_same or not self._differs(view) else self.strikes + 1
        if now.is_blank:
            # A pan cannot be followed over a plain surface, so it would seem to have ended there.
            self._track.clear()
        if self._track and np.abs(self._track[-1]).max() > _NEW_SUBJECT:
            drift = np.abs(self._track[-1] - self._track[0]).max()
            if not self._focused or (len(self._track) == _RESTING_FRAMES and drift < _RESTING):
                return True
        return self.strikes >= self._patience

    def _differs(self, view: View) -> bool:
        self._patience = _PATIENCE_FRAMES
        if [plane.shape for plane in view.planes] != [plane.shape for plane in self._planes]:
            return True
        shifts = list(map(_shift, self._planes, view.planes))
        old = [_overlap(plane, -shift) for plane, shift in zip(self._planes, shifts, strict=True)]
        new = list(map(_overlap, view.planes, shifts))
        pairs = [
            [_Signature.of([turn(plane) for plane in planes], view) for planes in (old, new)]
            for turn in (np.asarray, np.transpose)
        ]
        if pairs[0][1].has_moved_from(pairs[0][0], _LAYOUT_CHANGE):
            return True
        most = max(before.detail for before, _ in pairs)
        has_detail = [max(before.detail, now.detail) > 0.1 * most for before, now in pairs]
        changes = [now.detail_change(before) for before, now in compress(pairs, has_detail)]
        changes = changes or [0.0]
        # Defocus takes detail in every direction, and motion only in its own.
        kept = self._kept_detail * (1 + max(changes))
        if kept < 1 - self._tolerated or (not self._focused and min(changes) > _DETAIL_CHANGE):
            if shifts[0].any() and self._focused and self._tolerated == _DETAIL_CHANGE:
                self._patience = _PATIENCE_FRAMES_IN_MOTION
            return True
        # A shaking picture can seem to slide along a straight edge, which brings nothing new.
        shift = shifts[0] / view.planes[0].shape * has_detail[::-1]
        self._track.append(self._panned + shift)
        if np.abs(shift).max() > _FAR:
            self._planes, self._reference = view.planes, self._previous
            self._panned, self._kept_detail = self._panned + shift, min(kept, 1.0)
        return False

    def is_at_rest(self, view: View) -> bool:
        """Tell whether the scene is as it was a frame ago."""
        before, self._previous = self._previous, _Signature.of(view.planes, view)
        return not self._previous.has_moved_from(before, _LAYOUT_CHANGE / 2)

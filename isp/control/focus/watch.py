"""Noticing that the scene in the focus windows has changed, and that it has come to rest.

Two things are watched: the layout of light and dark, which changes when something enters or leaves,
and the amount of detail, which changes when the subject comes nearer. Each threshold rises with the
noise, so that dim light does not make the lens hunt.
"""

import math
from typing import NamedTuple

import numpy as np

from isp.control.focus.probe import View
from isp.control.focus.tiles import tile_means

_PATIENCE_FRAMES = 3
_LAYOUT_CHANGE = 0.1
_DETAIL_CHANGE = 0.22
_SAMPLES = 20_000


class _Signature(NamedTuple):
    """All relative to the mean level, and so free of the exposure."""

    layout: np.ndarray
    layout_noise: float
    detail: float
    detail_noise: float

    @classmethod
    def of(cls, view: View) -> "_Signature":
        thinned = [plane[:: 1 + plane.size // _SAMPLES] for plane in view.planes]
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
        return cls(
            layout / level,
            math.sqrt(variance * layout.size / count) / level,
            detail / count / level**2,
            energy / count / level**2 * math.sqrt(3 / count),
        )

    def has_moved_from(self, other: "_Signature", threshold: float) -> bool:
        if self.layout.shape != other.layout.shape:
            return True
        noise = max(self.layout_noise, other.layout_noise)
        return float(np.abs(self.layout - other.layout).mean()) > threshold + 1.5 * noise


class SceneWatch:
    """Compares each frame with the one on which a search ended."""

    def __init__(self, view: View) -> None:
        self._reference = self._previous = _Signature.of(view)
        self.strikes = 0
        """How many frames in a row have differed."""

    def has_changed(self, view: View) -> bool:
        """Tell whether the last few frames all differ from that one."""
        before, now = self._reference, _Signature.of(view)
        margin = _DETAIL_CHANGE * abs(before.detail) + 3 * (before.detail_noise + now.detail_noise)
        differs = abs(now.detail - before.detail) > margin
        differs = differs or now.has_moved_from(before, _LAYOUT_CHANGE)
        self.strikes = self.strikes + 1 if differs else 0
        self._previous = now
        return self.strikes >= _PATIENCE_FRAMES

    def is_at_rest(self, view: View) -> bool:
        """Tell whether the scene is as it was a frame ago."""
        before, self._previous = self._previous, _Signature.of(view)
        return not self._previous.has_moved_from(before, _LAYOUT_CHANGE / 2)

"""Noticing that the scene in the focus windows has changed, and that it has come to rest."""

from functools import lru_cache

import numpy as np

from isp.control.focus.probe import View

_TILES = 6
_LEARNING_FRAMES = 3
_PATIENCE_FRAMES = 2
_LAYOUT_CHANGE = 0.08
_DETAIL_CHANGE = 0.15


@lru_cache(maxsize=16)
def _averaging(length: int) -> np.ndarray:
    """Return the (tiles, length) matrix that averages even runs of samples."""
    members = np.arange(length) * min(_TILES, length) // length
    matrix = (members == np.arange(members[-1] + 1)[:, None]).astype(np.float32)
    return matrix / matrix.sum(axis=1, keepdims=True)


def _signature(view: View) -> tuple[np.ndarray, float]:
    """Return the tiles' brightness and the amount of detail, both free of the exposure."""
    tiles, details = [], []
    for plane in view.planes:
        tiles.append((_averaging(len(plane)) @ plane @ _averaging(plane.shape[1]).T).ravel())
        # The product of neighbouring differences shares no pixel, so noise averages out of it.
        rows = plane[:: 1 + plane.size // 20_000]
        steps = rows[:, 2:] - rows[:, :-2]
        details.append(np.einsum("ij,ij->", steps[:, 1:], steps[:, :-1]) / max(steps.size, 1))
    layout = np.concatenate(tiles)
    level = max(float(layout.mean()), 1e-4)
    return layout / level, float(np.mean(details)) / level**2


class SceneWatch:
    """Compares each frame with those just after the lens came to rest."""

    def __init__(self) -> None:
        self._learned: list[tuple[np.ndarray, float]] = []
        self._previous: np.ndarray | None = None
        self._strikes = 0

    def has_changed(self, view: View) -> bool:
        """Tell whether the last few frames all differ from the learned ones."""
        layout, detail = _signature(view)
        self._previous = layout
        if len(self._learned) < _LEARNING_FRAMES:
            self._learned.append((layout, detail))
            return False
        moved = np.abs(layout - self._learned[0][0]).mean() > _LAYOUT_CHANGE
        blurred = abs(detail - self._learned[0][1]) > _DETAIL_CHANGE * abs(self._learned[0][1])
        self._strikes = self._strikes + 1 if moved or blurred else 0
        return self._strikes >= _PATIENCE_FRAMES

    def is_at_rest(self, view: View) -> bool:
        """Tell whether a scene that was seen to change is as it was a frame ago."""
        if self._strikes < _PATIENCE_FRAMES or self._previous is None:
            return True
        before, self._previous = self._previous, _signature(view)[0]
        same = before.shape == self._previous.shape
        return not same or np.abs(self._previous - before).mean() < _LAYOUT_CHANGE / 2

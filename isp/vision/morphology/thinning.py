"""Morphology that keeps a mask's topology. Objects are 8-connected, with background all round."""

from typing import Annotated

import numpy as np
import scipy
import skimage

from isp.engine.jit import inline, kernel
from isp.vision.edges.gradients import RING
from isp.vision.framework.operation import operation
from isp.vision.framework.options import Iterations, between

_GROUP = "Morphology"

Passes = Annotated[
    int | None, between(1, 1e6, "How many layers of pixels; else until nothing changes.")
]

# Each of the 256 neighbourhoods as its eight pixels, in the order of RING.
_AROUND = (np.arange(256)[:, None] >> np.arange(8) & 1).astype(bool)
_ALWAYS = np.ones(256, bool)


def _turned(steps: int) -> np.ndarray:
    return np.roll(_AROUND, -steps, axis=1)


# Whether changing the centre neither joins nor splits anything (Yokoi's connectivity number).
_SIMPLE = (~_AROUND & (_turned(1) | _turned(2)))[:, ::2].sum(axis=1) == 1
# One neighbour, or one on an axis with any of the two beside it.
_LINE_END = (_AROUND.sum(axis=1) == 1) | (
    _AROUND & ~np.any([_turned(steps) for steps in range(2, 7)], axis=0)
)[:, ::2].any(axis=1)


def _thinning_tables() -> np.ndarray:
    """Return the two alternating conditions of Guo and Hall's parallel thinning."""
    pairs = np.minimum(*((_AROUND | _turned(1))[:, start::2].sum(axis=1) for start in (0, 1)))
    spared = (_turned(1) | _turned(2) | ~_turned(7)) & _AROUND
    return _SIMPLE & (pairs >= 2) & (pairs <= 3) & ~spared[:, [0, 4]].T


def _from_each_side(removable: np.ndarray) -> np.ndarray:
    return removable & ~_AROUND[:, [2, 6, 0, 4]].T


def peeled(
    mask: np.ndarray,
    tables: np.ndarray,
    guard: np.ndarray,
    passes: int | None,
    beyond: bool = False,
) -> np.ndarray:
    """Remove pixels pass after pass, looking only at those whose neighbourhood has changed.

    In a pass, each table in turn marks pixels by their neighbourhood, all at once. These are then
    removed one by one, if `guard` still allows it. `beyond` is the value outside the picture.
    """
    padded = np.pad(mask, 1, constant_values=beyond)
    exposed = np.pad(mask, 1) & ~scipy.ndimage.minimum_filter(padded, 3)
    # How many more tables a pixel is to be tried with; -1 for the margin, which never is.
    lives = np.pad(np.zeros(mask.shape, np.int8), 1, constant_values=-1)
    lives[exposed] = len(tables)
    lists = np.empty((2, mask.size), np.int64)
    count = int(exposed.sum())
    lists[0, :count] = np.flatnonzero(exposed)
    offsets = RING @ [padded.shape[1], 1]
    turns = len(tables) * (passes or mask.size)
    tables = np.ascontiguousarray(tables)
    _peel(padded.ravel(), lives.ravel(), offsets, tables, guard, turns, lists[0], count, lists[1])
    return padded[1:-1, 1:-1]


@inline
def _neighborhood(pixels: np.ndarray, offsets: np.ndarray, place: int) -> np.int64:
    code = np.int64(0)
    for turn in range(8):
        code |= np.int64(pixels[place + offsets[turn]]) << turn
    return code


@kernel
def _peel(
    pixels: np.ndarray,
    lives: np.ndarray,
    offsets: np.ndarray,
    tables: np.ndarray,
    guard: np.ndarray,
    turns: int,
    active: np.ndarray,
    count: int,
    marked: np.ndarray,
) -> None:
    for turn in range(turns):
        table = tables[turn % len(tables)]
        kept = doomed = 0
        for index in range(count):
            place = active[index]
            if not pixels[place]:
                continue
            if table[_neighborhood(pixels, offsets, place)]:
                marked[doomed] = place
                doomed += 1
            lives[place] -= 1
            if lives[place]:
                active[kept] = place
                kept += 1
        count = kept
        for index in range(doomed):
            place = marked[index]
            if guard[_neighborhood(pixels, offsets, place)]:
                pixels[place] = False
                for offset in offsets:
                    if pixels[place + offset] and lives[place + offset] >= 0:
                        if lives[place + offset] == 0:
                            active[count] = place + offset
                            count += 1
                        lives[place + offset] = len(tables)
        if count == 0:
            return


@operation(_GROUP, "mask", "mask")
def shrink(image: np.ndarray, *, iterations: Passes = None) -> np.ndarray:
    """Erode without losing or splitting an object: each ends as a point, or a ring round a hole."""
    return peeled(image, _from_each_side(_SIMPLE), _SIMPLE, iterations)


@operation(_GROUP, "mask", "mask")
def thin(image: np.ndarray, *, iterations: Passes = None) -> np.ndarray:
    """Thin objects to connected lines one pixel wide (Guo and Hall)."""
    return peeled(image, _thinning_tables(), _ALWAYS, iterations)


@operation(_GROUP, "mask", "mask", cost=lambda _: 800)
def skeleton(image: np.ndarray) -> np.ndarray:
    """Keep the medial axis: the centres of the largest discs that fit inside the objects."""
    return skimage.morphology.medial_axis(np.pad(image, 1), rng=0)[1:-1, 1:-1]


@operation(_GROUP, "mask", "mask")
def prune(
    image: np.ndarray,
    *,
    length: Annotated[int, between(1, 1000, "The longest spur to remove, in pixels.")] = 3,
) -> np.ndarray:
    """Remove the short spurs of thin lines, and keep the other branches at their full length."""
    trunk = peeled(image, _LINE_END[None], _LINE_END, length)
    weights = np.zeros((3, 3), np.uint8)
    weights[tuple(RING.T + 1)] = 1 << np.arange(8)
    codes = scipy.ndimage.correlate(trunk.astype(np.uint8), weights, mode="constant")
    ends = trunk & (_LINE_END[codes] | (codes == 0))
    return trunk | scipy.ndimage.binary_dilation(ends, np.ones((3, 3)), length, image & ~trunk)


@operation(_GROUP, "mask", "mask")
def thicken(image: np.ndarray, *, iterations: Iterations = 1) -> np.ndarray:
    """Dilate without joining separate objects or closing holes."""
    # The background is peeled, and its neighbourhoods are the objects' with every bit flipped.
    addable = _SIMPLE[::-1].copy()
    return ~peeled(~image, _from_each_side(addable), addable, iterations, beyond=True)

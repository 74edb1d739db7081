"""The 16-bit datapath: twins of float steps, which make 8-bit pictures in half the time.

The planes are int16 with white at `ONE`, so they hold -2 to 2. A mosaic stays from -0.5 to under
`MOSAIC_LIMIT`, so that no difference of two pixels overflows. A run takes this path only if every
step has a twin, and nothing that saturates could show. The float kernels are the reference.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from math import inf
from typing import Any, NamedTuple, TypeVar

import numpy as np

from isp.jit import inline
from isp.pipeline.lanes import (
    LANES,
    get,
    high_product,
    instruction_set,
    look_up,
    part,
    plus,
    shift_unsigned,
)
from isp.pipeline.steps import Step, clamp

ONE = 2**14
# The 1 of `part`, whose shares lie from -1 to just under 1.
WHOLE = 2**15
# The 1 of `amplified`.
UNIT_GAIN = 2**12
MAX_GAIN = 8
MOSAIC_LIMIT = 1.499
# A curve has pieces of one length on a scale that stretches the values under `_SHADOWS` 13 times.
# The stretch ends where a piece does.
_PIECES, _PIECE, _SHADOWS = 2 * LANES, 512, 1280


class Twin(NamedTuple):
    """A step in fixed point, and what it does to the brightest value that float would have."""

    step: Step
    takes: float = inf
    """The brightest input that it gets right. Past 2, values have saturated."""
    gain: float = 1.0
    ceiling: float = inf


Maker = TypeVar("Maker", bound=Callable[[Step], Twin | None])
_MAKERS: dict[Callable[..., None], Callable[[Step], Twin | None]] = {}


def twin_of(kernel: Callable[..., None]) -> Callable[[Maker], Maker]:
    """Register a function that turns this kernel's step into fixed point, or declines with None."""

    def register(maker: Maker) -> Maker:
        _MAKERS[kernel] = maker
        return maker

    return register


def in_fixed_point(steps: Sequence[Step]) -> list[Step] | None:
    """Return the steps in fixed point, or None if they must run in float."""
    if not all(step.kernel in _MAKERS for step in steps) or instruction_set() is None:
        return None
    twins, brightest = [], 1.0
    for step in steps:
        if step.table is None:
            twin = _twin_by_numbers(step.kernel, step.halo, *step.values)
        else:
            twin = _MAKERS[step.kernel](step)
        if twin is None or brightest > twin.takes:
            return None
        twins.append(twin.step)
        brightest = min(brightest * twin.gain, twin.ceiling)
    return twins


@lru_cache(maxsize=64)
def _twin_by_numbers(kernel: Callable[..., None], halo: int, *values: float) -> Twin | None:
    """In a video, most steps are those of the frame before."""
    return _MAKERS[kernel](Step(kernel, values, halo=halo))


def word(value: float) -> int:
    """Return the nearest int16."""
    return min(max(round(value), -WHOLE), WHOLE - 1)


@inline
def mean(first: Any, second: Any) -> Any:
    """Return the mean of two values whose sum lies within ±2."""
    return part(plus(first, second), WHOLE // 2)


@inline
def amplified(value: Any, gain: Any, limit: float) -> Any:
    """Return value × gain / `UNIT_GAIN`, rounded, and kept from -0.5 to about a limit under 2."""
    high = clamp(high_product(value, gain), -ONE // 32, int(limit * ONE / 16) - 1)
    return (high << 4) + part(shift_unsigned(value * gain, 11), WHOLE // 2)


def curve_table(curve: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Fit the straight pieces with which `on_curve` maps 0..1 to a function's integers."""
    corners = np.array([0, _SHADOWS, 2 * ONE])
    stretched = corners + 12 * np.minimum(corners, _SHADOWS)
    # The first piece is centred on 0, so only its upper half is used.
    knots = np.maximum(np.arange(_PIECES + 1) - 0.5, 0) * _PIECE
    ends, middles = (
        curve(np.interp(places, stretched, corners) / ONE)
        for places in (knots, (knots[:-1] + knots[1:]) / 2)
    )
    # Moving the inner knots by half the larger sag beside them halves the error.
    sags = middles - (ends[:-1] + ends[1:]) / 2
    ends[1:-1] += np.where(abs(sags[:-1]) > abs(sags[1:]), sags[:-1], sags[1:]) / 2
    ends[0] -= ends[1] - ends[0]
    pieces = np.array([[ends[:-1] + ends[1:], np.diff(ends)]]) / 2
    return np.rint(pieces).clip(-WHOLE, WHOLE - 1).astype(np.int16)


@inline
def read_curve(table: np.ndarray) -> tuple[Any, Any, Any, Any]:
    """Fetch a `curve_table` once, before a loop."""
    return get(table, 0), get(table, LANES), get(table, 2 * LANES), get(table, 3 * LANES)


@inline
def on_curve(value: Any, curve: tuple[Any, Any, Any, Any]) -> Any:
    """Clip to 0..1, and evaluate what `read_curve` gave."""
    value = clamp(value, 0, ONE)
    place = value + min(value, _SHADOWS) * 12
    piece = part(place, WHOLE // _PIECE)
    # The bits that are left after the shift are the signed distance from the piece's middle.
    rise = part(place << 7, look_up(curve[2], curve[3], piece))
    return look_up(curve[0], curve[1], piece) + rise

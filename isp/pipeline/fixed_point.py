"""The 16-bit datapath: twins of float steps, which make 8-bit pictures in half the time.

The planes are int16. White is `ONE`, so they hold -2 to 2, and after the transfer curve it is
`DISPLAY_ONE`. A mosaic stays from -0.5 to `MOSAIC_LIMIT`, so that no difference of two pixels
overflows. A run takes this path only if every step has a twin, and nothing that saturates could
show. The float kernels are the reference.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from math import inf
from typing import Any, NamedTuple, TypeVar

from isp.jit import inline
from isp.pipeline.lanes import instruction_set, part, plus
from isp.pipeline.steps import Step

ONE = 2**14
# The sum of four such values still fits.
DISPLAY_ONE = 255 * 32
# The 1 of `part`, whose shares lie from -1 to just under 1.
WHOLE = 2**15
MOSAIC_LIMIT = 1.499
# What a step takes whose input must have been clipped at white.
CLIPPED = 1.01


class Twin(NamedTuple):
    """A step in fixed point, and what it does to the brightest value that float would have."""

    step: Step
    takes: float = inf
    """The brightest input that it gets right. Past 2, values have saturated."""
    gain: float = 1.0
    ceiling: float = inf
    encodes: bool = False
    """Whether it leads from `ONE` to `DISPLAY_ONE`, which exactly one step must."""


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
        twins.append(twin)
        brightest = min(brightest * twin.gain, twin.ceiling)
    return [twin.step for twin in twins] if sum(twin.encodes for twin in twins) == 1 else None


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

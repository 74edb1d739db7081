"""The 16-bit datapath: forms of the float steps that make 8-bit pictures in half the time.

The planes are int16. White is `ONE`, so they hold -2 to 2, and after the transfer curve it is
`DISPLAY_ONE`. A mosaic stays from -0.5 to `MOSAIC_LIMIT`, so that no difference of two pixels
overflows. A run takes this path only if every step has such a form, and nothing that saturates
could show. The float kernels are the reference.
"""

from collections.abc import Callable, Sequence
from math import inf
from typing import Any, NamedTuple, TypeVar

from isp.engine.intrinsics.vectors import instruction_set, part, plus
from isp.engine.jit import inline
from isp.engine.steps import Step

ONE = 2**14
# The sum of four such values still fits.
DISPLAY_ONE = 255 * 32
# The 1 of `part`, whose shares lie from -1 to just under 1.
WHOLE = 2**15
MOSAIC_LIMIT = 1.499
# What a step takes whose input must have been clipped at white.
CLIPPED = 1.01


class FixedStep(NamedTuple):
    """A step in fixed point, and what it does to the brightest value that float would have."""

    step: Step
    takes: float = inf
    """The brightest input that it gets right. Past 2, values have saturated."""
    gain: float = 1.0
    ceiling: float = inf
    encodes: bool = False
    """Whether it leads from `ONE` to `DISPLAY_ONE`, which exactly one step must."""


Maker = TypeVar("Maker", bound=Callable[..., FixedStep | None])
_MAKERS: dict[Callable[..., None], Callable[..., FixedStep | None]] = {}
_recent: dict[tuple[Any, ...], FixedStep | None] = {}
_MOST_RECENT = 64


def fixed_point_of(kernel: Callable[..., None]) -> Callable[[Maker], Maker]:
    """Register a function that turns this kernel's step into fixed point, or declines with None.

    It is called with the step, and with the step's arguments by name.
    """

    def register(maker: Maker) -> Maker:
        _MAKERS[kernel] = maker
        return maker

    return register


def in_fixed_point(steps: Sequence[Step]) -> list[Step] | None:
    """Return the steps in fixed point, or None if they must run in float."""
    if not all(step.kernel in _MAKERS for step in steps) or instruction_set() is None:
        return None
    converted, brightest = [], 1.0
    for step in steps:
        fixed = _converted(step)
        if fixed is None or brightest > fixed.takes:
            return None
        converted.append(fixed)
        brightest = min(brightest * fixed.gain, fixed.ceiling)
    if sum(fixed.encodes for fixed in converted) != 1:
        return None
    return [fixed.step for fixed in converted]


def _converted(step: Step) -> FixedStep | None:
    if step.table is not None:
        return _MAKERS[step.kernel](step, **step.arguments)
    # In a video, most steps are those of the frame before.
    key = (step.kernel, step.halo, *step.values)
    fixed = _recent.get(key)
    if fixed is None:
        if len(_recent) >= _MOST_RECENT:
            _recent.clear()
        fixed = _recent[key] = _MAKERS[step.kernel](step, **step.arguments)
    return fixed


def word(value: float) -> int:
    """Return the nearest int16."""
    return min(max(round(value), -WHOLE), WHOLE - 1)


@inline
def mean(first: Any, second: Any) -> Any:
    """Return the mean of two values whose sum lies within ±2."""
    return part(plus(first, second), WHOLE // 2)

"""What a stage asks the executor to do, and what its kernel is given."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from isp.engine.arguments import NamedKernel
from isp.engine.jit import inline as inline
from isp.engine.jit import kernel as kernel
from isp.errors import SettingError
from isp.metadata import Box

MAX_PLANES = 4
# No tile reaches farther than this outside the frame, so tables by position are padded this much.
MARGIN = 256

# Write `plane[at(index)]`: an unsigned index needs no test for wrapping round from the end, and
# that test is what keeps a loop from vectorising.
at: Any = np.uintp
# Wrap every constant in a kernel: a bare Python float widens the whole loop to float64.
real: Any = np.float32


class Tile(NamedTuple):
    """A piece of a strip, small enough to stay in cache, as a kernel sees it.

    Each plane is flat, so the pixel above index `i` is `i - stride` and most kernels are a single
    loop over `range(start, stop)`. A kernel may read its step's halo around those pixels. Beyond
    the frame's edge lies its mirror image, with the colour pattern running on. Results in the
    outermost columns are meaningless and never used, so never index by a value without clamping.
    """

    source: np.ndarray
    """(planes, pixels) float32: the input, and the output of a step that works in place."""
    target: np.ndarray
    """(planes, pixels) float32: the output of any other step."""
    scratch: np.ndarray
    """(planes, pixels) float32, with arbitrary contents."""
    values: np.ndarray
    """The step's `values`, as float32."""
    table: np.ndarray
    """The step's 3-D array."""
    start: int
    stop: int
    stride: int
    """Pixels in a row: a multiple of 16."""
    first_row: int
    end_row: int
    """`start` and `stop` as rows of the planes."""
    top: int
    left: int
    """The frame row and column of index 0. Both are even, and may be negative."""
    rows: int
    columns: int
    """The size of the frame."""


@dataclass(frozen=True, eq=False, slots=True)
class Step:
    """One kernel to run on every tile.

    Attributes
    ----------
    kernel
        A function of a `Tile` and keyword-only arguments, decorated with `@kernel(distinct=True)`.
    arguments
        The value of each keyword-only argument.
    values
        For a kernel without such arguments, numbers that it finds in `tile.values`.
    table
        A 3-D array of any type, which the kernel finds in `tile.table`.
    halo
        How many pixels it reads to each side.
    in_place
        Whether it leaves its result in `tile.source` and not in `tile.target`.
    scratch
        How many scratch planes it uses.
    affine
        (gain, offset), if that is all that the step does to every value. As a pipeline's first
        step, it is then merged into reading the counts.
    narrows
        Whether it brings a mosaic into the range that fixed point can take over from it.
    """

    kernel: Callable[..., None]
    values: Sequence[float] | np.ndarray = ()
    table: np.ndarray | None = None
    halo: int = 0
    in_place: bool = False
    scratch: int = 0
    affine: tuple[float, float] | None = None
    arguments: Mapping[str, Any] = field(default_factory=dict)
    narrows: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.kernel, NamedKernel):
            object.__setattr__(self, "values", self.kernel.pack(self.arguments))
        elif self.arguments:
            raise SettingError(
                f"kernel {self.kernel.__name__} takes no arguments by name: decorate it with "
                f"@kernel, and declare them as (tile, *, {', '.join(self.arguments)})"
            )


@dataclass(frozen=True, eq=False)
class Barrier:
    """Work that moves pixels far, and so runs between two runs of tiles.

    Attributes
    ----------
    apply
        Takes (planes, rows, columns) source rows, the number of the first of them, and the first
        and end row that are wanted. Returns those rows, or a step that fills a tile with its part.
    shape
        (planes, rows, columns) of the whole result.
    source_rows
        Gives the source rows that a range of result rows needs, so that the frame can pass in
        bands of bounded memory. None asks for the whole frame.
    band_factor
        Makes the bands this many times larger, for work that repeats much at their edges.
    """

    apply: Callable[[np.ndarray, int, int, int], np.ndarray | Step]
    shape: tuple[int, int, int]
    source_rows: Callable[[int, int], tuple[int, int]] | None = None
    band_factor: int = 1


# A Box crops.
Work = Step | Barrier | Box


@inline
def mirror(index: int, size: int, period: int) -> int:
    """Map an index outside 0..size to one inside that has the same colour."""
    if 0 <= index < size:
        return index
    if period > 2:
        inside = index % period if index < 0 else size - period + (index - size) % period
        return min(max(inside, 0), size - 1)
    folded = index % max(2 * size - 2, 1)
    return min(folded, 2 * size - 2 - folded)


@inline
def clamp(value: Any, low: Any, high: Any) -> Any:
    """Keep a value between two others."""
    return min(max(value, low), high)


@inline
def ring(row: int, stride: int) -> int:
    """Return where a row starts among four reused scratch rows, which stay in fast cache."""
    return 32 + (row & 3) * stride

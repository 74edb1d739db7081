"""The strip executor: runs planned work on all cores, a cache-sized piece of a strip at a time.

Each piece recomputes its own halo, so threads never wait for each other and the result does not
depend on how the frame is cut.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from isp.engine.compiling import seconds_since, work_clock
from isp.engine.driver import GUARD_ROWS, LINE_BYTES
from isp.engine.fixed_point import in_fixed_point
from isp.engine.kernels.loading import load
from isp.engine.kernels.matrices import merged_matrices
from isp.engine.kernels.storing import COUNTS_AFFINE, store
from isp.engine.recycling import new_picture
from isp.engine.steps import MARGIN, Barrier, Step, Work
from isp.engine.threads import thread_count
from isp.engine.workers import Workers
from isp.errors import SettingError
from isp.metadata import Box
from isp.orientation import as_sensor

_BAND_PIXELS = 2_500_000
_MAX_HALO = MARGIN - LINE_BYTES // 2
_FLOAT, _FIXED = np.dtype(np.float32), np.dtype(np.int16)


@dataclass(frozen=True)
class Schedule:
    """How work is cut up, which never changes the result. None picks what is fastest."""

    threads: int | None = None
    strip_rows: int | None = None
    strip_columns: int | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and not (isinstance(value, int | np.integer) and value >= 1):
                raise SettingError(f"{name} must be a whole number from 1, not {value!r}")


@dataclass
class _Run:
    """Steps between two barriers. `window` is the part of their result that is kept."""

    shape: tuple[int, int]
    window: Box
    period: tuple[int, int]
    planes: int
    barrier: Barrier | None = None
    owner: str = "input"
    steps: list[tuple[str, Step]] = field(default_factory=list)
    memory: np.ndarray = field(default_factory=lambda: np.empty(0, np.float32))
    band: np.ndarray = field(default_factory=lambda: np.empty((0, 0, 0), np.float32))
    band_top: int = 0

    @property
    def halo(self) -> int:
        return _even(sum(step.halo for _, step in self.steps))


class Executor:
    """Collects the work for one frame, then runs it.

    Parameters
    ----------
    source
        (planes, rows, columns) uint16 or float32, which `scale` brings to 0..1.
    period
        Of the colour pattern, which continues beyond the frame's edges.
    """

    def __init__(
        self, source: np.ndarray, scale: float, period: tuple[int, int], schedule: Schedule
    ) -> None:
        self.timings: dict[str, float] = defaultdict(float)
        self._source, self._affine, self._schedule = source, (scale, 0.0), schedule
        shape = source.shape[1], source.shape[2]
        self._runs = [_Run(shape, Box(0, 0, *shape), period, len(source))]

    @property
    def shape(self) -> tuple[int, int, int]:
        """(planes, rows, columns) of the result so far."""
        last = self._runs[-1]
        return last.planes, last.window.rows, last.window.columns

    def add(self, owner: str, work: Iterable[Work], planes: int) -> None:
        """Append one stage's work, after which the image has this many planes."""
        for item in work:
            last = self._runs[-1]
            if isinstance(item, Box):
                top, left = last.window.top + item.top, last.window.left + item.left
                last.window = Box(top, left, item.rows, item.columns)
            elif isinstance(item, Barrier):
                self._start_run(owner, item)
            elif item.affine and last.owner == "input" and not last.steps:
                last.owner, self._affine = owner, (self._affine[0] * item.affine[0], item.affine[1])
            elif last.steps and (merged := merged_matrices(last.steps[-1][1], item)) is not None:
                last.steps[-1:] = [(owner, step) for step in merged]
            else:
                if last.window[2:] != last.shape or last.halo + item.halo > _MAX_HALO:
                    self._start_run(owner, Barrier(_same_rows, self.shape, lambda *rows: rows))
                if item.halo > _MAX_HALO:
                    raise SettingError(f"{owner}: a halo may be {_MAX_HALO} pixels at most")
                self._runs[-1].steps.append((owner, item))
                self._runs[-1].planes = planes
        self._runs[-1].planes = planes

    def picture(self, dtype: np.dtype, orientation: int = 1) -> np.ndarray:
        """Run the work, and return (rows, columns, planes) turned by an EXIF orientation."""
        if dtype == np.uint8:
            self._hand_over_to_fixed_point()
        planes, rows, columns = self.shape
        shape = (columns, rows) if orientation > 4 else (rows, columns)
        picture = new_picture((*shape, planes), dtype)
        # Results are written through a view that lies as the sensor does, so turning is free.
        output = as_sensor(picture, orientation).transpose(2, 0, 1)
        barriers = [run.barrier for run in self._runs if run.barrier is not None]
        band = rows
        if barriers and all(barrier.source_rows for barrier in barriers):
            pixels = _BAND_PIXELS * max(barrier.band_factor for barrier in barriers)
            bands = -(-max(self._source[0].size, rows * columns) // pixels)
            band = -(-rows // bands)
        for first in range(0, rows, band):
            self._render(len(self._runs) - 1, first, output[:, first : first + band])
        return picture

    def _hand_over_to_fixed_point(self) -> None:
        """Run the steps that need float's range now, if fixed point can do all the rest."""
        run = self._runs[0]
        done = max((at + 1 for at, (_, step) in enumerate(run.steps) if step.narrows), default=0)
        if not done or len(self._runs) > 1:
            return
        counts = np.empty(self._source.shape, np.uint16)
        rest = [step for _, step in run.steps[done:]]
        if in_fixed_point([load(counts, 0, run.period, *COUNTS_AFFINE), *rest]) is None:
            return
        first, whole = replace(run, steps=run.steps[:done]), Box(0, 0, *run.shape)
        self._run_tiles(first, load(self._source, 0, run.period, *self._affine), whole, counts)
        self._source, self._affine, run.steps = counts, COUNTS_AFFINE, run.steps[done:]

    def _start_run(self, owner: str, barrier: Barrier) -> None:
        planes, rows, columns = barrier.shape
        period = self._runs[-1].period if planes == 1 else (1, 1)
        window = Box(0, 0, rows, columns)
        self._runs.append(_Run((rows, columns), window, period, planes, barrier, owner))

    def _render(self, index: int, first: int, output: np.ndarray) -> None:
        """Fill `output` with one run's rows from `first`, pulling from earlier runs."""
        run = self._runs[index]
        window = Box(run.window.top + first, run.window.left, *output.shape[1:])
        if run.barrier is None:
            self._run_tiles(run, load(self._source, 0, run.period, *self._affine), window, output)
            return
        reach = run.halo + max(run.period) + 1
        wanted = max(0, window.top - reach), min(run.shape[0], window.top + window.rows + reach)
        earlier = self._runs[index - 1]
        low, high = 0, earlier.window.rows
        if run.barrier.source_rows is not None:
            low, high = run.barrier.source_rows(*wanted)
        band = self._band(index - 1, low, high)
        started = work_clock()
        result = run.barrier.apply(band, low, *wanted)
        self.timings[run.owner] += seconds_since(started)
        fill = result if isinstance(result, Step) else load(result, wanted[0], run.period)
        self._run_tiles(run, fill, window, output)

    def _band(self, index: int, low: int, high: int) -> np.ndarray:
        """Return some rows of a run's result, making only those that its last band lacks."""
        run = self._runs[index]
        shape = (run.planes, high - low, run.window.columns)
        known = run.band[:, low - run.band_top : high - run.band_top].copy()
        # Fresh memory costs more than filling it, so each band reuses that of the one before.
        if run.memory.size < math.prod(shape):
            run.memory = np.empty(math.prod(shape) * 5 // 4, np.float32)
        band, done = run.memory[: math.prod(shape)].reshape(shape), 0
        if known.size and low >= run.band_top:
            done = known.shape[1]
            band[:, :done] = known
        if low + done < high:
            self._render(index, low + done, band[:, done:])
        run.band, run.band_top = band, low
        return band

    def _run_tiles(self, run: _Run, fill: Step, window: Box, output: np.ndarray) -> None:
        halo = run.halo
        top, left = window.top & ~1, window.left & ~1
        bottom, right = window.top + window.rows, window.left + window.columns
        owners, steps = zip((run.owner, fill), *run.steps, strict=True)
        fixed = in_fixed_point(steps) if len(self._runs) == 1 and output.dtype == np.uint8 else None
        dtype = _FIXED if fixed else _FLOAT
        height, width = self._tile_size(halo, bottom - top, right - left, bool(fixed))
        last = store(output, window, halo, width, fixed=bool(fixed))
        geometry = (*run.shape, top, left, bottom, right, height, width, halo, dtype.itemsize)
        pixels = _plane_pixels(height + 2 * (halo + GUARD_ROWS), width + 2 * halo, dtype)
        threads = thread_count(self._schedule.threads)
        seconds = Workers.own().run([*(fixed or steps), *last], geometry, pixels, dtype, threads)
        for owner, share in zip(owners + ("output",) * len(last), seconds, strict=True):
            self.timings[owner] += share

    def _tile_size(self, halo: int, rows: int, columns: int, fixed: bool) -> tuple[int, int]:
        # A wider halo makes larger tiles worth their cache misses, and so do smaller values.
        least_rows, least_width = (144, 8) if fixed else (112, 6)
        tallest = min(max(least_rows, 12 * halo), 360)
        widest = 64 * min(max(least_width, halo // 3), 10) - 2 * min(halo, 96)
        height = self._schedule.strip_rows or _equal_parts(rows, tallest)
        width = self._schedule.strip_columns or widest
        return _even(min(int(height), rows)), _even(min(int(width), columns))


def _same_rows(band: np.ndarray, *_: int) -> np.ndarray:
    return band


def _even(value: int) -> int:
    return value + value % 2


def _equal_parts(length: int, longest: int) -> int:
    return -(-length // -(-length // longest))


def _plane_pixels(rows: int, columns: int, dtype: np.dtype) -> int:
    lines = rows * -(-columns * dtype.itemsize // LINE_BYTES)
    # Planes a whole number of pages apart would compete for the same cache sets.
    return (-(-lines // 64) * 64 + 5) * LINE_BYTES // dtype.itemsize

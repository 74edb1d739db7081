"""The threads that share a run's tiles, and how work is handed to them.

Waking a thread can take longer than a small frame does, above all in a virtual machine. So the
caller never waits for a helper to start, and a helper watches for the next run for a moment before
it sleeps. The hand-over is native, so that neither needs the GIL for it.
"""

import os
import struct
import threading
from collections.abc import Sequence

import numpy as np

from isp.engine.compiling import seconds_since, work_clock
from isp.engine.driver import GEOMETRY_SIZE, PROGRAM_WIDTH, assemble, run_tile, tile_count
from isp.engine.intrinsics.atomics import add, clock, give_way, read
from isp.engine.jit import inline, kernel
from isp.engine.steps import MAX_PLANES, Step
from isp.engine.threads import MAX_THREADS, start_worker
from isp.errors import SettingError

_MAX_STEPS = 512
_WATCH_SECONDS = 0.003

# The cells of the board. _RUN counts up: it is odd while a run is open.
_RUN, _INSIDE, _FAILED, _WANTED, _WATCH_TICKS = range(5)
_THREADS, _STEPS, _PIXELS, _SCRATCH, _GEOMETRY = range(5, 10)
_MEMORY = _GEOMETRY + GEOMETRY_SIZE
_AWAKE = _MEMORY + MAX_THREADS
_TAKEN = _AWAKE + MAX_THREADS
_SETUP = struct.Struct(f"{_MEMORY - _THREADS}q")


class Workers:
    """One calling thread's helpers, and the buffers that they reuse."""

    _local = threading.local()

    def __init__(self) -> None:
        self._board = np.zeros(_TAKEN + MAX_THREADS, np.int64)
        self._program = np.zeros((_MAX_STEPS, PROGRAM_WIDTH), np.int64)
        self._ticks = np.zeros((MAX_THREADS, _MAX_STEPS), np.int64)
        self._buffers: dict[int, np.ndarray] = {}
        # An empty run keeps the compiler's time out of the stages' times.
        _work(self._board, self._program, self._ticks, 0)
        self._board[_WATCH_TICKS] = _WATCH_SECONDS * 1e9  # until a run shows the clock's rate

    @classmethod
    def own(cls) -> "Workers":
        """Return this thread's workers."""
        if not hasattr(cls._local, "workers"):
            cls._local.workers = cls()
        return cls._local.workers

    def run(
        self,
        steps: Sequence[Step],
        geometry: tuple[int, ...],
        pixels: int,
        dtype: np.dtype,
        threads: int,
    ) -> list[float]:
        """Run the steps on every tile, in planes of this size and type; return their seconds."""
        if len(steps) > _MAX_STEPS:
            raise SettingError(f"a pipeline may have {_MAX_STEPS} steps at most, not {len(steps)}")
        # Through a memoryview, a cell takes a fifth of the time that it does through NumPy.
        board, scratch = self._board.data, max([step.scratch for step in steps])
        threads = min(threads, tile_count(geometry))
        _values_in_use = assemble(steps, dtype, self._program.data)
        _SETUP.pack_into(board, 8 * _THREADS, threads, len(steps), pixels, scratch, *geometry)
        try:
            board[_WANTED] = threads
            for index in range(threads):
                self._reserve(index, (2 * MAX_PLANES + scratch) * pixels * dtype.itemsize // 4)
                if index and not board[_AWAKE + index]:
                    board[_AWAKE + index] = 1
                    start_worker(_work, self._board, self._program, self._ticks, index)
            started = work_clock()
            elapsed_ticks = _work(self._board, self._program, self._ticks, 0)
            seconds = seconds_since(started)
        finally:
            board[_WANTED] = 0
        board[_WATCH_TICKS] = int(_WATCH_SECONDS * elapsed_ticks / max(seconds, 1e-6))
        if board[_FAILED]:
            name = steps[board[_FAILED] - 1].kernel.__name__
            raise SettingError(f"kernel {name} raised an error, such as an index out of bounds")
        shares = self._ticks[0, : len(steps)].tolist()
        per_tick = seconds / max(sum(shares), 1)
        return [share * per_tick for share in shares]

    def _reserve(self, index: int, pixels: int) -> None:
        if index not in self._buffers or self._buffers[index].size < pixels + 16:
            self._buffers[index] = np.zeros(pixels + 16, np.float32)
            self._board[_MEMORY + index] = -(-self._buffers[index].ctypes.data // 64) * 64


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: vars(Workers._local).clear())


@kernel
def _work(board: np.ndarray, program: np.ndarray, ticks: np.ndarray, index: int) -> int:
    """As thread 0, open a run, see it done and sum its ticks; as another, join runs that come."""
    since, joined = clock(), 0
    if index == 0:
        board[_FAILED] = 0
        for share in range(board[_THREADS]):
            board[_TAKEN + share] = 0
            for step in range(board[_STEPS]):
                ticks[share, step] = 0
        add(board, _RUN, 1)
        if board[_STEPS]:
            _take_tiles(board, program, ticks, 0)
        add(board, _RUN, 1)
        while read(board, _INSIDE):
            give_way()
        for share in range(1, board[_THREADS]):
            for step in range(board[_STEPS]):
                ticks[0, step] += ticks[share, step]
        return clock() - since
    while clock() - since <= read(board, _WATCH_TICKS) or index < read(board, _WANTED):
        run = read(board, _RUN)
        if run & 1 and run != joined:
            # Once counted inside, a helper that still finds the run open is waited for.
            add(board, _INSIDE, 1)
            if read(board, _RUN) == run and index < board[_THREADS]:
                _take_tiles(board, program, ticks, index)
                since = clock()
            add(board, _INSIDE, -1)
            joined = run
        give_way()
    board[_AWAKE + index] = 0
    return 0


@inline
def _take_tiles(board: np.ndarray, program: np.ndarray, ticks: np.ndarray, index: int) -> None:
    geometry = board[_GEOMETRY:_MEMORY]
    memory = (board[_MEMORY + index], board[_PIXELS], board[_SCRATCH])
    steps, count = program[: board[_STEPS]], tile_count(geometry)
    threads = board[_THREADS]
    # A thread starts on its own part of the frame, which may still be in its cache, then helps.
    for turn in range(threads):
        share = (index + turn) % threads
        while read(board, _FAILED) == 0:
            tile = count * share // threads + add(board, _TAKEN + share, 1)
            if tile >= count * (share + 1) // threads:
                break
            failed = run_tile(steps, geometry, memory, tile, ticks[index])
            if failed:
                board[_FAILED] = failed

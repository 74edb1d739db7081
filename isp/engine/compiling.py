"""What an application needs to know about compiling, without importing Numba."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_listeners: list[Callable[[], None]] = []
_seconds = 0.0


@contextmanager
def on_compilation(listener: Callable[[], None]) -> Iterator[None]:
    """Inside this block, call `listener` before each kernel that is not yet cached compiles."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def announce_compilation() -> None:
    """Tell every listener."""
    for listener in tuple(_listeners):
        listener()


@contextmanager
def counted_as_compiling() -> Iterator[None]:
    """Keep this block's time from `seconds_since`. Blocks may nest, on one thread at a time."""
    global _seconds
    before, started = _seconds, time.perf_counter()
    try:
        yield
    finally:
        _seconds = before + time.perf_counter() - started


def work_clock() -> float:
    """Return seconds on a clock that leaves out compiling and loading kernels."""
    return time.perf_counter() - _seconds


def seconds_since(started: float) -> float:
    """Return the work since a time on `work_clock`, which another thread's compiling sets back."""
    return max(work_clock() - started, 0.0)

"""Lets an application hear that a kernel is being compiled, without importing Numba to listen."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_listeners: list[Callable[[], None]] = []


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

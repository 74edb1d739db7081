"""One plain thread pool for kernels that release the GIL.

Unlike Numba's `prange`, it is safe to enter from several threads at once.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

from isp.engine.quota import cpu_quota
from isp.errors import SettingError

Value = TypeVar("Value")
MAX_THREADS = 256
_WORTHWHILE_PIXELS = 320_000
# Work inside a strip finds the other cores busy with other strips.
_in_strip = ContextVar("in_strip", default=False)


def thread_count(requested: int | None = None) -> int:
    """Return `requested`, else CAMTWIN_THREADS, else the number of cores that we may use."""
    if requested is None and _in_strip.get():
        return 1
    setting = os.environ.get("CAMTWIN_THREADS") if requested is None else str(requested)
    if not setting:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return min(cores or 1, cpu_quota() or MAX_THREADS, MAX_THREADS)
    if not setting.isdecimal() or not 1 <= int(setting) <= MAX_THREADS:
        name = "CAMTWIN_THREADS" if requested is None else "threads"
        raise SettingError(f"{name} must be a whole number from 1 to {MAX_THREADS}, not {setting}")
    return int(setting)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(MAX_THREADS, thread_name_prefix="camtwin")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def start_worker(work: Callable[..., object], *arguments: object) -> None:
    """Call `work` on another thread, without waiting. At interpreter exit, nothing is started."""
    with suppress(RuntimeError):
        _pool().submit(work, *arguments)


def on_new_thread(work: Callable[[], Value]) -> Value:
    """Call `work` on a thread that has run nothing else, and wait for what it returns or raises."""
    outcome: Future[Value] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, name="camtwin-once")
    thread.start()
    thread.join()
    return outcome.result()


def run_workers(work: Callable[[int], Value], count: int) -> list[Value]:
    """Call `work(0)` to `work(count - 1)` at once, the first on this thread."""
    futures = [_pool().submit(work, index) for index in range(1, count)]
    try:
        first = work(0)
    finally:
        # The others write into the caller's arrays, so they end before an error leaves here.
        wait(futures)
    return [first, *(future.result() for future in futures)]


def for_strips(
    work: Callable[[int, int], object], rows: int, *, height: int = 64, threads: int | None = None
) -> None:
    """Call `work(first_row, end_row)` for every strip of a picture, on all cores."""
    starts = iter(range(0, rows, height))
    count = max(1, min(thread_count(threads), -(-rows // height)))

    def take_strips(_: int) -> None:
        before = _in_strip.set(count > 1 or _in_strip.get())
        try:
            for start in starts:
                work(start, min(start + height, rows))
        finally:
            _in_strip.reset(before)

    run_workers(take_strips, count)


def strip_rows(columns: int) -> int:
    """Return the height from which a strip of light work is worth waking a thread for."""
    return max(_WORTHWHILE_PIXELS // max(columns, 1), 1)

"""Keeps what follows from a camera alone for the next device, which may be on another thread."""

from collections import deque
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# The maps of a larger sensor would hold on to too much memory.
MOST_SHARED_PIXELS = 2_200_000
_KEPT = 4


def shared(condition: Callable[..., bool] = lambda *_: True) -> Callable[[Function], Function]:
    """Keep a function's last few results, for arguments that pass. Callers must not change them.

    Arguments are compared, since settings that hold a table cannot be hashed.
    """

    def decorate(function: Function) -> Function:
        kept: deque[tuple[tuple, Any]] = deque(maxlen=_KEPT)

        @wraps(function)
        def look_up(*arguments: Any) -> Any:
            for known, result in reversed(kept.copy()):
                if known == arguments:
                    return result
            result = function(*arguments)
            if condition(*arguments):
                kept.append((arguments, result))
            return result

        return cast(Function, look_up)

    return decorate


@cache
def keep_freed_memory() -> None:
    """Have the C library reuse a frame's arrays, and not ask the system for new pages each time.

    Glibc does so for blocks up to the largest that was freed so far, if that is under 32 MiB.
    """
    np.empty(31 << 20, np.uint8)

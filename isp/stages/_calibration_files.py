"""Reading the calibration files that stages name, once for each version of a file."""

from collections.abc import Callable
from functools import lru_cache, wraps
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import BeforeValidator

from isp.errors import InputError
from isp.files import check_input

Value = TypeVar("Value")
# A parameter that takes one file or several.
Files = Annotated[
    tuple[Path, ...],
    BeforeValidator(lambda files: (files,) if isinstance(files, str | Path) else files),
]


def cached_by_files(function: Callable[..., Value]) -> Callable[..., Value]:
    """Cache `function(paths, *hashables)` until one of the files changes."""

    @lru_cache(maxsize=2)
    def cached(_: tuple[Any, ...], *arguments: Any) -> Value:
        return function(*arguments)

    @wraps(function)
    def look_up(paths: tuple[Path, ...], *arguments: Any) -> Value:
        states = (check_input(path).stat() for path in paths)
        return cached(
            tuple((s.st_ino, s.st_mtime_ns, s.st_size) for s in states), paths, *arguments
        )

    return look_up


def read_array(path: Path) -> np.ndarray:
    """Read finite numbers from an NPY file."""
    try:
        array = np.load(check_input(path), mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, OSError) as error:
        raise InputError(f"{path}: not a complete NPY array of numbers ({error})") from None
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "buif":
        raise InputError(f"{path}: not an NPY array of numbers")
    if not np.isfinite(array).all():
        raise InputError(f"{path}: holds NaN or infinity")
    return np.array(array, np.float32)


@cached_by_files
def mean_dark(paths: tuple[Path, ...], shape: tuple[int, ...]) -> np.ndarray:
    """Average dark frames, which are RAW files or NPY arrays in DN."""
    from isp.io import read_raw

    total = np.zeros(shape, np.float32)
    for path in paths:
        counts = read_array(path) if path.suffix.lower() == ".npy" else read_raw(path).counts
        if counts.shape != shape:
            raise InputError(
                f"{path}: a dark frame of {counts.shape} does not fit a frame of {shape}"
            )
        total += counts
    total /= len(paths)
    return total

"""Memory for large pictures. Getting it fresh from the system costs a third of a realtime frame."""

import math
import weakref
from collections import deque
from contextlib import suppress

import numpy as np

# The C allocator already reuses smaller blocks, and larger ones are too much to keep idle.
_RECYCLED_BYTES = range(2**24, 2**27)
_spare: deque[np.ndarray] = deque(maxlen=1)


def new_picture(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Return an uninitialised array, in the memory of the last one if nothing refers to that."""
    size, memory = math.prod(shape) * dtype.itemsize, None
    with suppress(IndexError):
        memory = _spare.pop() if size >= _RECYCLED_BYTES.start else None
    if size not in _RECYCLED_BYTES:
        return np.empty(shape, dtype)
    if memory is None or memory.size != size:
        memory = np.empty(size, np.uint8)
    # Through a memoryview, every later view refers to `flat` and not straight to the memory.
    flat = np.frombuffer(memory.data, dtype)
    weakref.finalize(flat, _spare.append, memory)
    return flat.reshape(shape)

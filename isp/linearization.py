"""Applying a frame's linearisation table outside the pipeline's kernels."""

from copy import copy

import numpy as np

from isp.engine.jit import kernel
from isp.engine.threads import for_strips
from isp.frame import RawFrame

_HIGHEST_CODE = 65535


def linear_counts(frame: RawFrame, counts: np.ndarray) -> np.ndarray:
    """Send any of a frame's counts through its table; whole results stay uint16."""
    table = frame.linearization
    if table is None:
        return counts
    if counts.dtype != np.uint16:
        return np.interp(counts, np.arange(table.size), table).astype(np.float32)
    is_whole = np.array_equal(table, table.clip(0, _HIGHEST_CODE).round())
    values = table.astype(np.uint16 if is_whole else np.float32)
    codes, linear = counts.ravel().view(), np.empty(counts.size, values.dtype)
    codes.flags.writeable = False
    for_strips(lambda *part: _look_up(codes, values, linear, *part), codes.size, height=2**18)
    return linear.reshape(counts.shape)


@kernel(distinct=True)
def _look_up(
    codes: np.ndarray, table: np.ndarray, linear: np.ndarray, start: int, stop: int
) -> None:
    last = np.uint16(min(table.size - 1, _HIGHEST_CODE))
    for i in range(start, stop):
        linear[np.uintp(i)] = table[min(codes[np.uintp(i)], last)]


def linear_frame(frame: RawFrame) -> RawFrame:
    """Return the frame with its table applied, also to the masked pixels."""
    if frame.linearization is None:
        return frame
    linear = {
        name: linear_counts(frame, np.asarray(counts))
        for name in ("counts", "masked_rows", "masked_columns")
        if (counts := getattr(frame, name)) is not None
    }
    # A plain copy, because `replace` would read every count again to check it.
    result = copy(frame)
    vars(result).update(linear, linearization=None)
    return result

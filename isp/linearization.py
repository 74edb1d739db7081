"""Applying a frame's linearisation table outside the pipeline's kernels."""

import numpy as np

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
    codes = np.minimum(counts, min(table.size - 1, _HIGHEST_CODE))
    return table.astype(np.uint16 if is_whole else np.float32)[codes]


def linear_frame(frame: RawFrame) -> RawFrame:
    """Return the frame with its table applied, also to the masked pixels."""
    if frame.linearization is None:
        return frame
    linear = {
        name: linear_counts(frame, np.asarray(counts))
        for name in ("counts", "masked_rows", "masked_columns")
        if (counts := getattr(frame, name)) is not None
    }
    return frame.replace(**linear, linearization=None)

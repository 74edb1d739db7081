"""Applying a frame's linearisation table outside the pipeline's kernels."""

from functools import cached_property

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
    return table.astype(np.uint16 if is_whole else np.float32).take(counts, mode="clip")


class _LinearFrame(RawFrame):
    """A frame whose counts are looked up when first asked for, which a video's rarely are."""

    coded: RawFrame

    @cached_property
    def counts(self) -> np.ndarray:  # type: ignore[override]
        return linear_counts(self.coded, self.coded.counts)

    @property
    def shape(self) -> tuple[int, int]:
        return super().shape if "counts" in vars(self) else self.coded.shape


def linear_frame(frame: RawFrame) -> RawFrame:
    """Return the frame with its table applied, also to the masked pixels."""
    if frame.linearization is None:
        return frame
    linear = _LinearFrame.__new__(_LinearFrame)
    vars(linear).update(vars(frame), coded=frame, linearization=None)
    del linear.counts
    for name in ("masked_rows", "masked_columns"):
        if (counts := getattr(frame, name)) is not None:
            setattr(linear, name, linear_counts(frame, np.asarray(counts)))
    return linear


def stored_counts(frame: RawFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return counts that are at hand, and the float32 table that they still need, or none."""
    if "counts" not in vars(frame) and isinstance(frame, _LinearFrame):
        codes, table = frame.coded.counts, frame.coded.linearization
        if codes.dtype == np.uint16 and table is not None:
            return codes, table.astype(np.float32)
    return frame.counts, np.empty(0, np.float32)

"""A smaller RAW frame that develops like the whole one, for thumbnails and drafts."""

import numpy as np

from isp import RawFrame
from isp.linearization import linear_frame
from isp.metadata import Box


def reduced(frame: RawFrame, factor: int) -> RawFrame:
    """Return the frame with `factor` × `factor` pixels of one colour averaged into each."""
    down, across = np.lcm(frame.black_tile.shape[1:], frame.cfa.period).tolist()
    factor = min(factor, frame.shape[0] // (8 * down), frame.shape[1] // (8 * across))
    if factor < 2:
        return frame
    frame = linear_frame(frame)
    counts = _binned(_binned(frame.counts, 0, factor, down), 1, factor, across)
    if frame.counts.dtype == np.uint16:
        counts = np.rint(counts).astype(np.uint16)
    rows, columns = frame.masked_rows, frame.masked_columns
    noise = frame.noise and frame.noise.amplified(1, 1 / factor**2)
    return frame.replace(
        counts=counts,
        noise=noise,
        phase=None,
        crop=frame.crop and _reduced_box(frame.crop, factor, counts.shape),
        masked_rows=None if rows is None else _binned(rows, 1, factor, across),
        masked_columns=None if columns is None else _binned(columns, 0, factor, down),
    )


def _binned(values: np.ndarray, axis: int, factor: int, period: int) -> np.ndarray:
    """Average `factor` repeats of the pattern along one axis."""
    before, after = values.shape[:axis], values.shape[axis + 1 :]
    groups = values.shape[axis] // (factor * period)
    whole = values[(slice(None),) * axis + (slice(groups * factor * period),)]
    repeats = np.moveaxis(whole.reshape(*before, groups, factor, period, *after), axis + 1, 0)
    total = np.zeros(repeats.shape[1:], np.float32)
    for repeat in repeats:
        total += repeat
    return total.reshape(*before, groups * period, *after) / np.float32(factor)


def _reduced_box(box: Box, factor: int, shape: tuple[int, ...]) -> Box:
    top, left = min(box.top // factor, shape[0] - 1), min(box.left // factor, shape[1] - 1)
    rows = min(max(box.rows // factor, 1), shape[0] - top)
    return Box(top, left, rows, min(max(box.columns // factor, 1), shape[1] - left))

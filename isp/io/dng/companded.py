"""Companded frames that are wider than the 16 bits of DNG's LinearizationTable.

The file holds their linear values as floats, which any DNG 1.4 reader takes as they are. The
table stays in our private record, and leads back to the codes.
"""

import numpy as np

from isp.frame import RawFrame


def is_too_wide(frame: RawFrame) -> bool:
    """Tell whether a frame has whole codes whose linear values a DNG's table cannot hold."""
    table = frame.linearization
    return table is not None and frame.counts.dtype.kind == "u" and table.max() > 65535


def to_codes(linear: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Return the first code that gives each of these values."""
    values, codes = np.unique(table[:65536].astype(np.float32), return_index=True)
    return codes.astype(np.uint16)[np.searchsorted(values, linear).clip(max=values.size - 1)]

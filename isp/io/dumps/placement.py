"""Where a dump's rows and frames lie in its file."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from isp.io._source import Source
from isp.io.dumps.layout import DumpLayout
from isp.io.dumps.packing import STORAGES, Storage

_BANDS, _BAND_ROWS = 12, 6
# Every storage's groups start at the multiples of this.
_WINDOW = 840


@dataclass(frozen=True)
class Placement:
    """A complete layout of the bytes. `frame_bytes` of 0 means frames without a gap."""

    storage: Storage
    columns: int
    rows: int
    stride: int
    offset: int = 0
    frame_bytes: int = 0

    @property
    def row_bytes(self) -> int:
        return self.storage.row_bytes(self.columns)

    @property
    def length(self) -> int:
        """The bytes of a frame. Some drivers leave out the last row's padding."""
        return self.stride * (self.rows - 1) + self.row_bytes

    @property
    def pitch(self) -> int:
        """The bytes from one frame to the next."""
        return self.frame_bytes or self.stride * self.rows

    def frames(self, source: Source) -> int:
        """Return how many whole frames the file holds."""
        return max((source.size - self.offset - self.length) // self.pitch + 1, 0)

    def left_over(self, source: Source) -> int:
        """Return the bytes after the last whole frame."""
        return max(source.size - self.offset - self.frames(source) * self.pitch, 0)

    def lines(self, source: Source, first: int, count: int, frame: int = 0) -> np.ndarray:
        """Read rows of a frame as (rows, bytes), without their padding."""
        start = self.offset + frame * self.pitch + first * self.stride
        data = source.array(start, self.stride * (count - 1) + self.row_bytes)
        return np.lib.stride_tricks.as_strided(data, (count, self.row_bytes), (self.stride, 1))

    def samples(self, source: Source, frame: int = 0) -> np.ndarray:
        """Read a frame."""
        return self.storage.unpack(self.lines(source, 0, self.rows, frame), self.columns)

    def bands(self, source: Source, *, whole_rows: bool = False) -> np.ndarray:
        """Return (bands, rows, bytes) from all over the file, which stand for all its frames."""
        height, frames = min(_BAND_ROWS, self.rows), self.frames(source)
        count = min(_BANDS, frames * self.rows // height)
        width = self.row_bytes if whole_rows else min(_WINDOW, self.row_bytes)
        bands = []
        for band in range(count):
            first = (2 * band + 1) * (self.rows - height) // (2 * count)
            left = 5 * band % (self.row_bytes // width) * width
            lines = self.lines(source, first, height, band * frames // count)
            bands.append(lines[:, left : left + width])
        return np.array(bands)

    def fields(self, source: Source) -> dict[str, Any]:
        """Return what a `DumpLayout` has to state, beside the depth, for this placement."""
        return {
            "columns": self.columns,
            "rows": self.rows,
            **self.storage.fields,
            "stride": self.stride if self.stride != self.row_bytes else None,
            "offset": self.offset if self.offset or self.left_over(source) else None,
            "frame_bytes": self.frame_bytes or None,
        }


def is_filled_by(source: Source, layout: DumpLayout) -> bool:
    """Whether a file is exactly as long as a dump of this size, at any depth and packing."""
    if layout.rows is None or layout.columns is None:
        return False
    strides = (layout.stride, *(storage.row_bytes(layout.columns) for storage in STORAGES))
    return any(stride and source.size == stride * layout.rows for stride in strides)

"""SER, the RAW video of astronomy cameras."""

import struct
from typing import Any

import numpy as np

from isp.io._source import Source
from isp.io.dumps.layout import DumpLayout
from isp.io.dumps.packing import Storage
from isp.io.dumps.placement import Placement
from isp.io.dumps.plausibility import cost_of, is_clearly_better
from isp.io.dumps.stack import Stack
from isp.metadata import Shot
from isp.notes import Note

_HEADER = struct.Struct("<18x6i40x40s56x")
_RGB, _BGR = 100, 101
_PATTERNS = {
    0: "mono", 8: "rggb", 9: "grbg", 10: "gbrg", 11: "bggr",
    16: "cy/ym", 17: "yc/my", 18: "ym/cy", 19: "my/yc", _RGB: "rgb", _BGR: "rgb",
}  # fmt: skip


def ser_stack(source: Source, layout: DumpLayout) -> Stack:
    """Return a SER file's frames."""
    color, flag, columns, rows, bits, stated, camera = _HEADER.unpack(source.read(0, _HEADER.size))
    if color not in _PATTERNS or not 1 <= bits <= 16:
        raise source.error(f"the SER header is damaged: colour {color}, {bits} bits")
    source.check_size(rows, columns)
    planes, size = 3 if color >= _RGB else 1, 8 if bits <= 8 else 16

    def placed(order: str) -> Placement:
        storage = Storage("none", size, order)
        return Placement(
            storage, planes * columns, rows, storage.row_bytes(planes * columns), _HEADER.size
        )

    # Nearly all programs write this flag against the specification, so the data decides.
    usual, other = map(placed, ("big", "little") if flag else ("little", "big"))
    source.require(usual.offset + usual.length)
    bands, place, notes = usual.bands(source), usual, []
    if layout.byte_order is not None:
        place = placed(layout.byte_order)
    elif size > 8 and is_clearly_better(
        cost_of(bands, other.storage), cost_of(bands, usual.storage)
    ):
        place = other
    count = place.frames(source)
    if count < stated:
        text = f"The file is cut short: it holds {count:,} of its {stated:,} frames."
        notes.append(Note(text, "damaged", "frames"))
    fields: dict[str, Any] = {"cfa": _PATTERNS[color], "bits": max(bits, 8)}
    if size > bits >= 8 and place.samples(source).max() >= 2**bits:
        fields["alignment"] = "left"

    def read(frame: int) -> np.ndarray:
        samples = place.samples(source, frame)
        if planes == 1:
            return samples
        return samples.reshape(rows, columns, 3)[..., :: -1 if color == _BGR else 1]

    shot = Shot(model=camera.partition(b"\0")[0].decode("latin-1").strip())
    # A recording that was never closed states 0 frames.
    return Stack(
        min(count, stated) if stated > 0 else count, read, fields, tuple(notes), {"shot": shot}
    )

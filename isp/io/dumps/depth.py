"""How many bits of their words samples fill, and which."""

from typing import Any

import numpy as np

from isp.io._source import Source
from isp.io.dumps.placement import Placement
from isp.io.dumps.plausibility import spare_bits

_USUAL_BITS = (10, 12, 14, 16, 20, 24)
_LARGEST_SAMPLE = 2**26


def fitting_bits(peak: float) -> int:
    """Return the least usual depth that holds a value."""
    return next((bits for bits in _USUAL_BITS if peak < 2**bits), 32)


def likely_depth(words: np.ndarray, size: int, stated_bits: int | None = None) -> dict[str, Any]:
    """Return the `bits` and `alignment` that samples in words of `size` bits seem to have."""
    if size == 8:
        return {"bits": 8}
    peak, spare = int(words.max()), spare_bits(words)
    if stated_bits is not None and peak < 2**stated_bits:
        return {"bits": stated_bits}
    if stated_bits is not None and spare >= size - stated_bits:
        return {"bits": stated_bits, "alignment": "left"}
    bits = size - spare + spare % 2
    # Counts that were scaled up by a little, as from 8 to 10 bits, also have unused low bits.
    if size == 16 and bits < 16 and peak >= 2 ** (11 if spare >= 4 else 14):
        return {"bits": max(bits, 8), "alignment": "left"}
    if peak >= 2**24:
        return {"bits": min(max(bits, 8), 24), "alignment": "left"}
    return {"bits": fitting_bits(peak)}


def described(source: Source, place: Placement, stated_bits: int | None = None) -> dict[str, Any]:
    """Return a placement's fields with the depth that its samples show, and no needless ones."""
    fields, storage = place.fields(source), place.storage
    if storage.packing != "none":
        return fields
    lines = place.lines(source, 0, min(place.rows, _LARGEST_SAMPLE // place.stride + 1))
    others = place.bands(source, whole_rows=True).reshape(-1, place.row_bytes)
    words = storage.unpack(np.concatenate([lines, others]), place.columns)
    depth = likely_depth(words, storage.bits, stated_bits)
    if storage.bits == usual_word_bits(depth["bits"]):
        del fields["word_bits"]
    size = {key: fields.pop(key) for key in ("columns", "rows")}
    return {**size, "bits": depth.pop("bits"), **fields, **depth}


def usual_word_bits(bits: int) -> int:
    """Return the size of the word that holds so many bits, unless something says otherwise."""
    return 8 if bits == 8 else 16 if bits <= 16 else 32

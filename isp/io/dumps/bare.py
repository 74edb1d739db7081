"""Dumps that hold nothing but samples, perhaps after a header."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from isp.io._source import Source
from isp.io.dumps.advice import advice, needed_flags, no_size_error, size_error
from isp.io.dumps.depth import usual_word_bits
from isp.io.dumps.guessing import allows, guess_placements
from isp.io.dumps.layout import DumpLayout, flags_of
from isp.io.dumps.packing import PACKED_BITS, STORAGES, Storage
from isp.io.dumps.placement import Placement, is_filled_by
from isp.io.dumps.plausibility import (
    FEWEST_BYTES,
    NOISE_COST,
    cost_of,
    is_clearly_better,
    row_likeness,
)
from isp.io.dumps.stack import Stack
from isp.notes import Note

# Rows that correlate less than this have the width checked.
_UNRELATED_ROWS = 0.3


def bare_stack(source: Source, layout: DumpLayout) -> Stack:
    """Return a dump's frames, once the layout has proved to fill the file and make a picture."""
    rows, columns = layout.rows, layout.columns
    if rows is None or columns is None:
        raise no_size_error(source, layout)
    source.check_size(rows, columns)
    if layout.cfa == "rgb":
        raise source.error("a dump has one sample a pixel, so its --cfa cannot be rgb")
    storage = _storage(source, layout, rows, columns)
    tight = storage.row_bytes(columns)
    place = Placement(
        storage, columns, rows, layout.stride or tight, layout.offset or 0, layout.frame_bytes or 0
    )
    if storage.packing == "lsb" and layout.stride is None and columns * storage.bits % 8:
        # GenICam's stream runs on through the end of a row, even inside a byte.
        length = storage.row_bytes(rows * columns)
        stream = replace(place, columns=rows * columns, rows=1, stride=length)
        if stream.frames(source) and not stream.left_over(source):
            return Stack(
                stream.frames(source),
                lambda frame: stream.samples(source, frame).reshape(rows, columns),
                {"bits": storage.bits},
            )
    has_rest = place.left_over(source) and layout.offset is None
    if place.stride < tight or place.pitch < place.length or not place.frames(source) or has_rest:
        raise size_error(source, place, layout)
    notes: list[Note] = []
    if not layout.force and place.length >= FEWEST_BYTES:
        place, notes = _checked(source, place, layout)
    if rest := place.left_over(source):
        notes.append(Note(f"The last {rest:,} bytes fill no frame, and are left out.", "dropped"))
    storage = place.storage
    is_word = storage.packing == "none"
    if layout.packing is None and not is_word:
        flags = " ".join(flags_of(storage.fields))
        notes.append(Note(f"The packing is not stated; {flags} fits.", "assumed", "packing"))
    return Stack(
        place.frames(source),
        partial(place.samples, source),
        {} if is_word and storage.bits > 8 else {"bits": storage.bits},
        tuple(notes),
        word_bits=storage.bits if is_word else None,
    )


def _storage(source: Source, layout: DumpLayout, rows: int, columns: int) -> Storage:
    """Return the stated storage, completed from the file's length where that leaves no doubt."""
    length, bits, packing = source.size - (layout.offset or 0), layout.bits, layout.packing
    stride = layout.stride or length // rows

    def fills(storage: Storage) -> bool:
        return length == rows * storage.row_bytes(columns)

    # "RAW10" names the packed format, but people also use it for ten bits in a word.
    is_called_raw = re.search(r"raw1[024](?![0-9])[^/\\]*$", source.name.lower())
    if packing is None and is_called_raw and bits in PACKED_BITS["mipi"]:
        packed = Storage("mipi", bits or 0)
        is_tight = packed.row_bytes(columns) <= stride < 2 * columns
        packing = "mipi" if is_tight and allows(layout, packed) else "none"
    if packing not in (None, "none") and (packing, bits) != ("mipi", 8):
        if unused := flags_of(layout.model_dump(include={"byte_order", "alignment", "word_bits"})):
            raise source.error(f"{unused[0]} describes whole words, not {packing} packing")
        depths = PACKED_BITS[packing]
        bits = bits or next((depth for depth in depths if fills(Storage(packing, depth))), None)
        if packing == "pisp" and bits is None:
            bits = 16
        if bits is None or bits not in depths:
            choices = " or ".join(map(str, sorted(depths)))
            raise source.error(f"{packing} packing needs --bits {choices}")
        return Storage(packing, bits)
    size = layout.word_bits or usual_word_bits(bits or 16)
    # Eight bits in a 16-bit word are rare, and have to be asked for by describing the word.
    describes_word = layout.alignment or layout.byte_order
    if layout.word_bits is None:
        if size == 8 and describes_word and stride >= 2 * columns:
            size = 16
        elif bits is None and fills(Storage("none", 8)):
            size = 8
        elif size == 32 and fills(Storage("none", 24)):
            size = 24
    if (bits or 0) > size:
        raise source.error(f"{bits} bits do not fit into --word-bits {size}")
    if size == 8 and layout.byte_order == "big":
        raise source.error("--byte-order describes words, and these samples are single bytes")
    return Storage("none", size, layout.byte_order or "little")


def _checked(source: Source, place: Placement, layout: DumpLayout) -> tuple[Placement, list[Note]]:
    """Make sure that a placement gives a picture. What was only assumed gives way to the data."""
    bands = place.bands(source)
    if place.frames(source) > 1 and is_filled_by(source, layout) and not np.ptp(bands):
        # Blank bytes cannot tell several frames from one in wider words.
        raise size_error(source, place, layout)
    own = cost_of(bands, place.storage, lenient=True)
    costs = {storage: cost_of(bands, storage) for storage in STORAGES}
    rivals = []
    for storage, cost in costs.items():
        other = replace(place, storage=storage)
        if is_clearly_better(cost, own) and other.row_bytes == place.row_bytes:
            rivals.append((cost, other))
    is_suspect = is_clearly_better(min(costs.values()), own) or own > NOISE_COST
    if not rivals and (is_suspect or row_likeness(bands, place.storage) < _UNRELATED_ROWS):
        guessed = guess_placements(source, DumpLayout())[:1]
        rivals = [(cost, other) for cost, other in guessed if _beats(source, other, place)]
    if not rivals:
        noise = Note("The samples look like noise in every layout that was tried.", "doubtful")
        return place, [noise] * (NOISE_COST < own < np.inf)
    _, best = min(rivals, key=lambda rival: rival[0])
    is_same_place = replace(best, storage=place.storage) == place
    if is_same_place and layout.bits and _overflows(bands, place.storage, layout):
        # The refusal of the values themselves says more, and names the same remedy.
        return place, []
    if is_same_place and allows(layout, best.storage):
        flags = needed_flags(source, best, layout)
        text = f"The samples make a picture only with {flags}, which is used."
        return best, [Note(text, "assumed", "packing")] * (best.storage.packing == "none")
    raise source.error(
        "read as stated, the samples make no picture (--force-layout reads them all the same). "
        f"{advice(source, [best], layout)}"
    )


def _overflows(bands: np.ndarray, storage: Storage, layout: DumpLayout) -> bool:
    words = storage.unpack(bands.reshape(-1, bands.shape[2]), storage.columns_in(bands.shape[2]))
    return layout.alignment != "left" and int(words.max()).bit_length() > (layout.bits or 32)


def _beats(source: Source, other: Placement, place: Placement) -> bool:
    """Tell whether another reading of the whole file is clearly better than the stated one."""
    if (other.storage, other.stride) == (place.storage, place.stride):
        shift = (other.offset - place.offset) % place.storage.group[1]
        if not shift:
            return False
    ours, theirs = (item.bands(source, whole_rows=True) for item in (place, other))
    cost, own = cost_of(theirs, other.storage), cost_of(ours, place.storage, lenient=True)
    if other.storage == place.storage and other.stride != place.stride:
        # A wrong width spoils only the neighbours above, so it costs less than wrong bytes do.
        gain = row_likeness(theirs, other.storage) - row_likeness(ours, place.storage)
        return gain > _UNRELATED_ROWS
    return is_clearly_better(cost, own)

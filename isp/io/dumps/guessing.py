"""Working out a nameless dump's layout from its bytes.

Edges recur from row to row, which gives the stride. The storage is then the
one that makes the rows most like a picture. Last come headers, padding and the frames' height.
"""

from dataclasses import replace

import numpy as np

from isp.io._source import Readable, Source, open_source
from isp.io.dumps.depth import described
from isp.io.dumps.extents import frame_rows, picture_columns, picture_rows, row_start
from isp.io.dumps.layout import DumpLayout, layout_of
from isp.io.dumps.packing import STORAGES, Storage
from isp.io.dumps.placement import Placement
from isp.io.dumps.plausibility import FEWEST_BYTES, NOISE_COST, cost_of, green_diagonal
from isp.io.dumps.strides import likely_stride
from isp.limits import MAX_PIXELS

_FEWEST_ROWS = 16
# What an unusual reading must save, as a share of the bits, to come before a usual one.
_PER_RANK = 0.002
_NEARLY_AS_GOOD = 0.05


def guess_layouts(
    source: Readable, *, dump: DumpLayout | None = None, name: str | None = None
) -> list[DumpLayout]:
    """Return the likely layouts of a headerless dump, the likeliest first; none if it is unlit.

    What `dump` or the name states is kept. The data shows where the greens are, but cannot tell
    red from blue. A dim picture seems to have fewer bits than it has.
    """
    with open_source(source, name, MAX_PIXELS, any_length=True) as file:
        known = layout_of(file.name, dump)
        layouts = []
        for _, place in guess_placements(file, known):
            fields = described(file, place, known.bits)
            fields["cfa"] = _likely_pattern(place.samples(file))
            layouts.append(DumpLayout(**fields | known.stated))
        return list(dict.fromkeys(layouts))


def allows(layout: DumpLayout, storage: Storage) -> bool:
    """Tell whether a storage agrees with all that a layout states."""
    is_word = storage.packing == "none"
    return (
        layout.packing in (None, storage.packing)
        and layout.word_bits in (None, storage.bits if is_word else None)
        and layout.byte_order in (None, storage.byte_order if is_word else None)
        and (layout.alignment is None or is_word)
        and (layout.bits in (None, storage.bits) or (is_word and (layout.bits or 0) < storage.bits))
    )


def guess_placements(source: Source, known: DumpLayout) -> list[tuple[float, Placement]]:
    """Return the readings that make a picture of the file, with their costs, best first."""
    if source.size < FEWEST_BYTES:
        return []
    storages = [storage for storage in STORAGES if allows(known, storage)]
    stride = storages and (known.stride or likely_stride(source, storages))
    if not stride:
        return []
    start = row_start(source, stride) if known.offset is None else known.offset
    rows = (source.size - start) // stride
    if rows < _FEWEST_ROWS:
        return []
    whole = Placement(Storage("none", 8), stride, rows, stride, start)
    bands = whole.bands(source)
    ranked = [
        (
            cost_of(bands, storage) + _PER_RANK * rank,
            replace(whole, storage=storage, columns=storage.columns_in(stride)),
        )
        for rank, storage in enumerate(storages)
    ]
    ranked.sort(key=lambda item: item[0])
    found = []
    for cost, place in ranked[:3]:
        if cost < min(NOISE_COST, ranked[0][0] + _NEARLY_AS_GOOD):
            place = replace(place, columns=picture_columns(source, place))
            place = place if known.offset is not None else picture_rows(source, place)
            place = replace(place, rows=frame_rows(source, place))
            if place.rows * place.columns <= source.max_pixels:
                found.append((cost_of(place.bands(source), place.storage), place))
    return found


def _likely_pattern(counts: np.ndarray) -> str:
    diagonal = green_diagonal(counts)
    if diagonal is not None:
        return ("grbg", "rggb")[diagonal]
    lines = counts[:: max(1, len(counts) // 64)].astype(np.float32)
    beside, beyond = (np.abs(lines[:, step:] - lines[:, :-step]).mean() for step in (1, 2))
    return "mono" if beside < 0.95 * beyond else "rggb"

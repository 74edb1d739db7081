"""When a dump does not fit its layout: naming the layouts that do. Each is tried first."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from isp.errors import InputError, UnknownLayoutError
from isp.io._source import Source
from isp.io.dumps.depth import described
from isp.io.dumps.extents import has_header
from isp.io.dumps.guessing import guess_placements
from isp.io.dumps.layout import DumpLayout, flags_of
from isp.io.dumps.packing import STORAGES
from isp.io.dumps.placement import Placement
from isp.io.dumps.plausibility import FEWEST_BYTES, NOISE_COST, cost_of, is_clearly_better

_COMMON_SIZES = (
    (320, 240), (640, 400), (640, 480), (752, 480), (768, 512), (800, 600), (1024, 768),
    (1280, 720), (1280, 800), (1280, 960), (1280, 1024), (1296, 972), (1332, 990), (1440, 1080),
    (1456, 1088), (1536, 864), (1600, 1200), (1640, 1232), (1920, 1080), (1920, 1200),
    (1920, 1280), (2028, 1080), (2028, 1520), (2048, 1536), (2304, 1296), (2448, 2048),
    (2560, 1440), (2592, 1536), (2592, 1944), (2688, 1520), (3264, 2448), (3280, 2464),
    (3840, 2160), (4000, 3000), (4032, 3024), (4056, 3040), (4096, 2160), (4096, 3072),
    (4208, 3120), (4608, 2592), (4656, 3496), (5472, 3648), (6000, 4000), (8000, 6000),
)  # fmt: skip
_LONGEST_PADDING = 512
_MOST_SUGGESTIONS = 6
_AS_GOOD = 0.02
_DEFAULTS = {"byte_order": "little", "alignment": "right", "offset": 0, "packing": "none"}


def common_placements(length: int) -> list[Placement]:
    """Return every usual sensor mode that fills exactly this many bytes."""
    return [
        Placement(storage, columns, rows, length // rows)
        for columns, rows in _COMMON_SIZES
        for storage in STORAGES
        if length % rows == 0 and _is_usual_stride(length // rows, storage.row_bytes(columns))
    ]


def _is_usual_stride(stride: int, tight: int) -> bool:
    return any(stride == tight + -tight % multiple for multiple in (1, 16, 32, 64))


def needed_flags(source: Source, place: Placement, stated: DumpLayout) -> str:
    """Return the flags that lead from a stated layout to a placement, with its depth."""
    fields: dict[str, Any] = described(source, place, stated.bits)
    if (stated.columns, stated.rows) == (place.columns, place.rows):
        del fields["columns"], fields["rows"]
    # Whatever was stated otherwise has to be stated anew.
    defaults = _DEFAULTS | {"stride": place.stride, "word_bits": place.storage.bits}
    for key, default in defaults.items():
        if fields.get(key) is None and getattr(stated, key) not in (None, default):
            fields[key] = default
    if place.storage.packing != "none":
        fields |= dict.fromkeys(("byte_order", "alignment", "word_bits"))
    is_as_stated = stated.bits is not None and stated.bits > 8 and fields["bits"] == stated.bits
    if place.storage == STORAGES[0] and not is_as_stated and not place.bands(source).any():
        fields |= {"bits": "10 to 16", "word_bits": None}
    return " ".join(flags_of(fields))


def advice(source: Source, places: Iterable[Placement], stated: DumpLayout) -> str | None:
    """Try these placements, and those that the bytes suggest. Name the ones that read best."""
    tried = [(cost_of(place.bands(source), place.storage), place) for place in places]
    for cost, place in guess_placements(source, DumpLayout())[:1]:
        if all(is_clearly_better(cost, other) for other, _ in tried):
            tried = [(cost, place)]
    if source.size >= FEWEST_BYTES:
        limit = min(NOISE_COST, min((cost for cost, _ in tried), default=0) + _AS_GOOD)
        tried = [(cost, place) for cost, place in tried if cost <= limit]
    best = [place for _, place in tried[:_MOST_SUGGESTIONS]]
    listed = dict.fromkeys(needed_flags(source, place, stated) for place in best)
    return f"It would fit {'; or '.join(listed)}" if listed else None


def no_size_error(source: Source, stated: DumpLayout) -> InputError:
    """Return the error for a file that has neither a header nor a stated size."""
    guessed = [place for _, place in guess_placements(source, DumpLayout())[:1]]
    found = advice(source, guessed or common_placements(source.size), stated)
    return UnknownLayoutError(
        f"{source.name}: this is no camera RAW file. If it is a sensor dump, give --size, --bits "
        f"and --cfa, or name it like x_1920x1080_12bit_bggr.raw. "
        f"It has {source.size:,} bytes. "
        + (found or "No layout was found that makes a picture of them")
    )


def size_error(source: Source, place: Placement, stated: DumpLayout) -> InputError:
    """Return the error for a dump that a placement does not fill."""
    storage, needed = place.storage, place.offset + place.stride * place.rows
    if source.size < needed:
        otherwise = "The file may be truncated"
    else:
        otherwise = f"It may have a header or trailer of {place.left_over(source):,} bytes"
    found = advice(source, _refitted(source, place, stated), stated)
    packing = "unpacked" if storage.packing == "none" else f"{storage.packing}-packed"
    return source.error(
        f"the size is wrong: {place.columns}x{place.rows} {stated.bits or storage.bits}-bit "
        f"{packing} pixels in rows of {place.stride:,} bytes need {needed:,} bytes, but the file "
        f"has {source.size:,}. {found or otherwise}"
    )


def _refitted(source: Source, place: Placement, stated: DumpLayout) -> Iterator[Placement]:
    """Yield the placements of the same size that fill the file, the stated depth's first."""
    length, rows = source.size - place.offset, place.rows
    own = [
        storage for storage in STORAGES if storage == place.storage or storage.bits == stated.bits
    ]
    with_extra = []
    for storage in dict.fromkeys([*own, *STORAGES]):
        tight = storage.row_bytes(place.columns)
        other = replace(place, storage=storage, stride=tight, frame_bytes=0)
        longest = _LONGEST_PADDING if storage in own else -tight % 64
        if length % rows == 0 and 0 <= length // rows - tight <= longest:
            yield replace(other, stride=length // rows)
        elif storage in own and length > tight * rows:
            with_extra.append(replace(other, stride=max(tight, stated.stride or 0)))
    for other in with_extra:
        frames = other.frames(source)
        extra = other.left_over(source)
        if frames > 1 and not extra and other != place:
            yield other
        elif frames and extra and not other.offset:
            # Several frames may each have a header of their own.
            if frames > 1 and extra % frames == 0:
                other, extra = replace(other, frame_bytes=length // frames), extra // frames
            is_before = has_header(source, other, extra)
            if is_before is not None:
                yield replace(other, offset=extra * is_before)

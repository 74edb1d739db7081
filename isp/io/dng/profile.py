"""A DNG's camera profile: the gain table and exposure offset, and the look that we leave out."""

import struct
from typing import Any

import numpy as np

from isp.frame import RawFrame
from isp.io.dng.structure import Dng
from isp.io.tiff.directories import Kind, Value
from isp.io.tiff.tags import Tag
from isp.metadata import GainTable
from isp.notes import Note

# Points down and across, spacing, origin, points in a curve, and the five weights.
_HEADER = "2I4dI5f"
# Version 2 goes on with the type of the gains, the gamma, and the range of whole-numbered gains.
_EXTENSION = "I3f"
_GAIN_TYPES = ("u1", "u2", "f2", "f4")
_LOOKS = {
    Tag.HUE_SATURATION_MAP: "hue and saturation table",
    Tag.LOOK_TABLE: "look table",
    Tag.RGB_TABLES: "RGB tables",
    Tag.TONE_CURVE: "tone curve",
}


def read_profile(dng: Dng, notes: list[str]) -> dict[str, Any]:
    """Return a frame's `gain_table` and `baseline_offset_stops`."""
    if unused := [name for code, name in _LOOKS.items() if _changes_colors(dng, code)]:
        text = f"The look of the file's profile is not applied: {', '.join(unused)}."
        notes.append(Note(text, "dropped", "profile"))
    offset = dng.holder(Tag.BASELINE_OFFSET).number(Tag.BASELINE_OFFSET)
    return {"gain_table": _gain_table(dng, notes), "baseline_offset_stops": offset}


def _changes_colors(dng: Dng, code: int) -> bool:
    if code not in dng.holder(code):
        return False
    numbers = dng.numbers(code)
    if code == Tag.TONE_CURVE:
        return not np.array_equal(numbers[::2], numbers[1::2])
    # An entry is a shift of hue, and factors on saturation and value.
    return code == Tag.RGB_TABLES or bool((numbers != np.resize([0, 1, 1], numbers.size)).any())


def _gain_table(dng: Dng, notes: list[str]) -> GainTable | None:
    for version, code in ((2, Tag.GAIN_TABLE_2), (1, Tag.GAIN_TABLE)):
        if code not in dng.holder(code):
            continue
        # It should have the file's byte order, but a tool that copies the tag does not swap it.
        for order in (dng.root.order, "<" if dng.root.order == ">" else ">"):
            try:
                return parse_gain_table(dng.holder(code).data(code), order, version)
            except (ValueError, struct.error):
                continue
        text = f"The file's gain table (version {version}) is damaged, and is ignored."
        notes.append(Note(text, "damaged", "gain_table"))
    return None


def parse_gain_table(data: bytes, order: str, version: int) -> GainTable:
    """Decode a ProfileGainTableMap. The frame checks the range of its numbers."""
    layout = order + _HEADER + (_EXTENSION if version == 2 else "")
    fields = struct.unpack_from(layout, data)
    down, across, *place, points = fields[:7]
    kind, gamma, lowest, highest = fields[12:] or (3, 1.0, 1.0, 1.0)
    if kind >= len(_GAIN_TYPES) or not 0 < down * across * points <= len(data):
        raise ValueError
    dtype = np.dtype(order + _GAIN_TYPES[kind])
    stored = np.frombuffer(data, dtype, down * across * points, struct.calcsize(layout))
    with np.errstate(all="ignore"):
        gains = stored.astype(np.float32).reshape(down, across, points)
        if dtype.kind == "u":
            gains = lowest + gains * ((highest - lowest) / np.iinfo(dtype).max)
    # With one point in a direction, the spacing means nothing and is often 0.
    spacing = (place[0] if down > 1 else 1.0, place[1] if across > 1 else 1.0)
    return GainTable(gains, (place[2], place[3]), spacing, fields[7:12], gamma)


def profile_fields(frame: RawFrame) -> tuple[dict[int, Any], dict[int, Any]]:
    """Return the tags for the main directory and for the raw image's."""
    root: dict[int, Any] = {}
    raw: dict[int, Any] = {}
    if frame.baseline_offset_stops:
        root[Tag.BASELINE_OFFSET] = Value.of(Kind.SRATIONAL, frame.baseline_offset_stops)
    if (table := frame.gain_table) is not None:
        gains = np.asarray(table.gains, "<f4")
        grid = *gains.shape[:2], *table.spacing, *table.origin, gains.shape[2]
        header = struct.pack("<" + _HEADER, *grid, *table.weights)
        if table.gamma == 1:
            raw[Tag.GAIN_TABLE] = Value.of(Kind.UNDEFINED, header + gains.tobytes())
        else:
            header += struct.pack("<" + _EXTENSION, _GAIN_TYPES.index("f4"), table.gamma, 1, 1)
            root[Tag.GAIN_TABLE_2] = Value.of(Kind.UNDEFINED, header + gains.tobytes())
    return root, raw

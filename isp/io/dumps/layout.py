"""How a headerless sensor dump is laid out, and what its name says about that."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import PureWindowsPath
from typing import Any, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, field_validator

from isp.cfa import Cfa
from isp.io.dumps.pixel_formats import FAMILIES, fields_of, parse_pixel_format
from isp.settings.parameters import Parameters


class DumpLayout(Parameters):
    """The layout of a sensor dump. Whatever is None comes from the file's name, size or values.

    If nothing says otherwise, a dump is `rggb` with no header or padding. Its samples are
    right-aligned in the smallest little-endian word of 8, 16 or 32 bits that holds them, and white
    is their largest value. The depth follows from the file's length and largest value, and so does
    the packing of one named `raw10`, `raw12` or `raw14`.

    A Bayer dump's black level is estimated as the count at which its colours meet in the shadows.
    The estimate is used only if the picture has near-black parts, and it lies between 1/64 and 1/12
    of full scale. Haze in a mosaic that is already white-balanced can look the same; a `black` of 0
    turns the estimate off. A number after `black` or `white` in a file's name is passed over if the
    counts contradict it.
    """

    columns: int | None = Field(default=None, gt=0)
    """The width in pixels."""
    rows: int | None = Field(default=None, gt=0)
    """The height in pixels."""
    bits: int | None = Field(default=None, ge=8, le=24)
    """The bits of a sample that the sensor fills."""
    cfa: str | None = None
    """The colour pattern, as `Cfa.parse` reads it."""
    black: NonNegativeFloat | tuple[NonNegativeFloat, ...] | None = None
    """The count of no light: one, one for each colour, or for Bayer (R, Gr, Gb, B)."""
    white: float | None = Field(default=None, gt=0)
    """The count of full scale, where it is not the largest that the bits can hold."""
    packing: Literal["none", "mipi", "lsb", "gige", "pisp"] | None = None
    """Whole words, MIPI CSI-2, GenICam's bit stream, GigE Vision's Packed, or PISP_COMP1."""
    stride: int | None = Field(default=None, gt=0)
    """The bytes from the start of one row to the next."""
    byte_order: Literal["little", "big"] | None = None
    """Which byte of a word comes first."""
    alignment: Literal["right", "left"] | None = None
    """Whether samples sit in the low (right) or the high (left) bits of their word."""
    pixel_format: str | None = None
    """A V4L2, libcamera or GenICam name, which stands for `cfa`, `bits` and `packing`."""
    word_bits: Literal[8, 16, 24, 32] | None = None
    """The size of the word that holds an unpacked sample."""
    offset: int | None = Field(default=None, ge=0)
    """The bytes before the first pixel. With it, bytes after the last frame are allowed too."""
    frame: int | None = Field(default=None, ge=0)
    """Which of a file's frames to read, from 0."""
    frame_bytes: int | None = Field(default=None, gt=0)
    """The bytes from the start of one frame to the next, where something lies between them."""
    knees: tuple[tuple[NonNegativeFloat, NonNegativeFloat], ...] | None = None
    """For companded counts, the (linear value, code) at each knee, both above black."""
    force: bool | None = None
    """Read the layout as stated, although another is far more plausible."""

    @field_validator("cfa")
    @classmethod
    def _known_pattern(cls, name: str | None) -> str | None:
        return name and Cfa.parse(name).name

    @field_validator("pixel_format")
    @classmethod
    def _known_format(cls, name: str | None) -> str | None:
        if name is not None:
            parse_pixel_format(name)
        return name

    @field_validator("knees")
    @classmethod
    def _rising(cls, knees: Any) -> Any:
        if knees is None:
            return None
        points = np.array([(0, 0), *knees] if not knees or any(knees[0]) else knees)
        if len(points) < 2 or np.diff(points, axis=0).min() <= 0:
            raise ValueError("both numbers must rise from each knee to the next")
        # Datasheets list the pairs in either order, and companding always makes the code smaller.
        if points[-1, 0] < points[-1, 1]:
            points = points[:, ::-1]
        if points[-1, 0] > 2**32 - 2**16 or points[-1, 1] > 65535:
            raise ValueError("codes have up to 16 bits, and linear values under 32")
        return tuple(map(tuple, points.tolist()))

    @property
    def stated(self) -> dict[str, Any]:
        """The fields that have a value, with a `pixel_format` spelled out."""
        fields = {key: value for key, value in self if value is not None}
        name = fields.pop("pixel_format", None)
        return fields if name is None else parse_pixel_format(name) | fields

    def flags(self) -> list[str]:
        """Return the command line's words for this layout."""
        return flags_of(dict(self))


def flags_of(fields: Mapping[str, Any]) -> list[str]:
    """Spell a layout's fields as the command line takes them."""
    words = []
    for key, value in fields.items():
        if value is None or value is False or (key == "rows" and fields.get("columns")):
            continue
        if key in ("columns", "rows"):
            words += ["--size", f"{fields.get('columns') or '?'}x{fields.get('rows') or '?'}"]
        elif key == "force":
            words.append("--force-layout")
        else:
            words += [f"--{key.replace('_', '-')}", _spelled(value)]
    return words


def _spelled(value: Any, separator: str = ",") -> str:
    if isinstance(value, tuple):
        return separator.join(_spelled(item, ":") for item in value)
    return f"{value:.10g}" if isinstance(value, float) else str(value)


_BAYER = "rggb|grbg|gbrg|bggr"
_BITS = "8|9|1[0-9]|2[0-4]"
# Each field's spellings in a name, strongest first. A match has no letter or digit beside it.
_NUMBERS = {
    "bits": (
        f"({_BITS})[-_ ]?(?:bits?|bpp)",
        "(8|9|1[0-6])[-_ ]?b",
        f"(?:mipi)?(?:raw|mipi|mono|s?(?:{_BAYER}))({_BITS})p?",
    ),
    # A number with leading zeros counts shots.
    "black": (r"(?:black|blc)[-_ ]?(0|[1-9][0-9]{0,6})",),
    "white": (r"white[-_ ]?([1-9][0-9]{2,7})",),
    "stride": (r"stride[-_ ]?([1-9][0-9]{0,6})",),
}
_WORDS = {
    "packing": {
        "mipi": f"mipi(?:raw)?[0-9]*|packed|csi2p|s?(?:{_BAYER})1[024]p",
        "none": "unpacked",
    },
    "byte_order": {"big": "big[-_ ]?endian", "little": "little[-_ ]?endian"},
    "alignment": {"left": "left[-_ ]?aligned", "right": "right[-_ ]?aligned"},
}


def layout_of(name: str, given: DumpLayout | None) -> DumpLayout:
    """Return the layout that a file's name gives, with the fields of `given` in its place."""
    text = PureWindowsPath(name).name.lower()

    def find(pattern: str) -> re.Match[str] | None:
        return re.search(f"(?<![a-z0-9])(?:{pattern})(?![a-z0-9])", text)

    found: dict[str, Any] = {}
    # A binning such as 2x2 may stand beside the size, which is the largest such pair.
    sizes = re.findall("(?<![0-9])([1-9][0-9]{0,5})[x×]([1-9][0-9]{0,5})(?![0-9])", text)
    if sizes:
        found["columns"], found["rows"] = max(
            ((int(columns), int(rows)) for columns, rows in sizes), key=lambda s: s[0] * s[1]
        )
    for key, patterns in _NUMBERS.items():
        if match := next(filter(None, map(find, patterns)), None):
            found[key] = int(match[1])
    for key, choices in _WORDS.items():
        if chosen := [choice for choice, pattern in choices.items() if find(pattern)]:
            found[key] = chosen[0]
    for spelling, endings in FAMILIES.items():
        # A bare "y10" is more likely a position than a format.
        if (match := find(spelling)) and not re.fullmatch("y[0-9]+", match[0]):
            with suppress(ValueError):
                fields = fields_of(match, endings)
                # A name such as x_SRGGB16_12bit says what the format's container really holds.
                found = found | fields if "packing" in fields else fields | found
                break
    order = find(f"s?({_BAYER})(?:[0-9]+p?)?")
    if order and find("quad(?:bayer)?"):
        upper, lower = (2 * row[0] + 2 * row[1] for row in (order[1][:2], order[1][2:]))
        found["cfa"] = "/".join([upper, upper, lower, lower])
    elif pattern := order or find("(mono|xtrans|quad|rgbw|rgbir2x2|rgbir|cmyg)[0-9]*"):
        found["cfa"] = pattern[1]
    stated = given.stated if given else {}
    if "word_bits" in stated or "alignment" in stated or "byte_order" in stated:
        found.pop("packing", None)
    if stated.get("packing", "none") != "none":
        found = {key: item for key, item in found.items() if key not in ("byte_order", "alignment")}
    return DumpLayout(**found | stated)

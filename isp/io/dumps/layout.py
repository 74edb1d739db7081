"""How a headerless sensor dump is laid out, and what its name says about that."""

import re
from pathlib import PureWindowsPath
from typing import Any, Literal

from pydantic import Field, field_validator

from isp.cfa import Cfa
from isp.settings.parameters import Parameters


class DumpLayout(Parameters):
    """The layout of a sensor dump. Whatever is None comes from the file's name, size or values."""

    columns: int | None = Field(default=None, gt=0)
    """The width in pixels."""
    rows: int | None = Field(default=None, gt=0)
    """The height in pixels."""
    bits: int | None = Field(default=None, ge=8, le=16)
    """The bits of a sample that the sensor fills."""
    cfa: str | None = None
    """The colour pattern, as `Cfa.parse` reads it."""
    black: float | None = Field(default=None, ge=0)
    """The count of no light."""
    white: float | None = Field(default=None, gt=0)
    """The count of full scale, where it is not the largest that the bits can hold."""
    packing: Literal["none", "mipi"] | None = None
    """Whole bytes for each sample, or MIPI CSI-2 RAW10, RAW12 or RAW14."""
    stride: int | None = Field(default=None, gt=0)
    """The bytes from the start of one row to the next."""
    byte_order: Literal["little", "big"] | None = None
    """Which byte of a 16-bit word comes first."""
    alignment: Literal["right", "left"] | None = None
    """Whether samples sit in the low (right) or the high (left) bits of their word."""

    @field_validator("cfa")
    @classmethod
    def _known_pattern(cls, name: str | None) -> str | None:
        return name and Cfa.parse(name).name


_BAYER = "rggb|grbg|gbrg|bggr"
_BITS = "8|9|1[0-6]"
# Each field's spellings in a name, strongest first. A match has no letter or digit beside it.
_NUMBERS = {
    "bits": (
        f"({_BITS})[-_ ]?(?:bits?|bpp|b)",
        f"(?:mipi)?(?:raw|mipi|mono|s?(?:{_BAYER}))({_BITS})p?",
    ),
    "black": (r"(?:black|blc)[-_ ]?([0-9]{1,5})",),
    "white": (r"white[-_ ]?([1-9][0-9]{2,4})",),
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
    order = find(f"s?({_BAYER})(?:[0-9]+p?)?")
    if order and find("quad(?:bayer)?"):
        upper, lower = (2 * row[0] + 2 * row[1] for row in (order[1][:2], order[1][2:]))
        found["cfa"] = "/".join([upper, upper, lower, lower])
    elif pattern := order or find("(mono|xtrans|quad|rgbw|cmyg)[0-9]*"):
        found["cfa"] = pattern[1]
    return DumpLayout(**found | (given.model_dump(exclude_none=True) if given else {}))

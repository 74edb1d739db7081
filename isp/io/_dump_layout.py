"""How a headerless sensor dump is laid out."""

from typing import Literal

from pydantic import Field

from isp.parameters import Parameters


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

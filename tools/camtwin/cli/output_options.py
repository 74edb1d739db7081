"""The options that say how a developed picture is saved."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Context, Option

from camtwin.cli.options import note_no_effect, typed

_PANEL = "The picture"
_JPEG = (".jpg", ".jpeg")
_CLIPS = (".mp4", ".m4v", ".mov")


class Depth(StrEnum):
    """Bits in a sample of the saved picture."""

    eight = "8"
    sixteen = "16"
    float = "32"


class Chroma(StrEnum):
    """Chroma subsampling."""

    full = "4:4:4"
    half = "4:2:2"
    quarter = "4:2:0"


BitDepth = Annotated[
    Depth,
    Option(
        "--bit-depth", help="16 for PNG or TIFF; 32 is float TIFF or NPY.", rich_help_panel=_PANEL
    ),
]
Quality = Annotated[
    int, Option("--quality", min=1, max=100, help="Of a JPEG.", rich_help_panel=_PANEL)
]
Subsampling = Annotated[
    Chroma, Option("--subsampling", help="Of a JPEG's or Y4M's chroma.", rich_help_panel=_PANEL)
]
Taps = Annotated[
    Path | None,
    Option(
        "--taps", metavar="FOLDER", help="Save a picture after every stage.", rich_help_panel=_PANEL
    ),
]


def note_idle_picture_options(context: Context, output: Path) -> None:
    """Say which of the picture options that were given mean nothing for this file's format."""
    suffix = output.suffix.lower()
    if suffix not in _JPEG:
        note_no_effect(typed(context, "--quality"), f"it is for JPEG, not {suffix}")
    if suffix not in (*_JPEG, ".y4m", ".yuv"):
        note_no_effect(
            typed(context, "--subsampling"), f"it is for JPEG, Y4M and YUV, not {suffix}"
        )
    if suffix in _CLIPS:
        note_no_effect(typed(context, "--bit-depth"), "a clip always has 8 bits")

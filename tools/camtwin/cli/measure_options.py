"""The options that point at places in a picture, for the commands that measure one."""

import re
from enum import StrEnum
from typing import Annotated

from typer import BadParameter, Option


class Edition(StrEnum):
    """Which reference colours a ColorChecker has."""

    classic = "classic"
    since_2014 = "2014"


Corners = Annotated[
    str | None,
    Option(metavar="X1,Y1,…,X4,Y4", help="Outer corners of the chart's corner patches, in pixels."),
]
ChartEdition = Annotated[
    Edition, Option("--edition", help="2014 for a ColorChecker made since November 2014.")
]


def numbers(text: str | None, count: int, flag: str) -> list[float] | None:
    """Read an option's comma-separated numbers."""
    if text is None:
        return None
    words = re.findall(r"[^\s,;()\[\]]+", text)
    if len(words) != count or not all(re.fullmatch(r"-?(\d{1,9}\.?\d*|\.\d+)", x) for x in words):
        raise BadParameter(f"give {count} numbers with commas between them", param_hint=flag)
    return [float(word) for word in words]

"""The options that take a setting away from the firmware, for commands that work a camera."""

from typing import Annotated, Any

from typer import BadParameter, Option

from camtwin.rig import parse_seconds
from isp.errors import SettingError


def _checked_seconds(text: str | None) -> str | None:
    try:
        if text is not None:
            parse_seconds(text)
    except SettingError as error:
        raise BadParameter(str(error).removeprefix("shutter: ")) from None
    return text


def _option(flag: str, metavar: str, text: str, **settings: Any) -> Any:
    return Option(
        flag,
        metavar=metavar,
        help=text,
        rich_help_panel="Firmware (automatic unless given)",
        **settings,
    )


Aperture = Annotated[float | None, _option("--aperture", "N", "The f-number.")]
Shutter = Annotated[
    str | None, _option("--shutter", "SECONDS", "As 0.004 or 1/250.", callback=_checked_seconds)
]
Gain = Annotated[float | None, _option("--gain", "X", "Over the base ISO.")]
Compensation = Annotated[float | None, _option("--compensation", "STOPS", "Expose more or less.")]
Focus = Annotated[float | None, _option("--focus", "DIOPTRES", "1 / metres; 0 is infinity.")]
Search = Annotated[str | None, _option("--search", "NAME", "See `camtwin list searches`.")]

"""The options that take a setting away from the firmware, for commands that work a camera."""

from fractions import Fraction
from typing import TYPE_CHECKING, Annotated, Any

from typer import BadParameter, Option

from isp.specs import parse_settings

if TYPE_CHECKING:
    from isp.control import FirmwareSettings


def _option(flag: str, metavar: str, text: str) -> Any:
    return Option(
        flag, metavar=metavar, help=text, rich_help_panel="Firmware (automatic unless given)"
    )


Aperture = Annotated[float | None, _option("--aperture", "N", "The f-number.")]
Shutter = Annotated[str | None, _option("--shutter", "SECONDS", "As 0.004 or 1/250.")]
Gain = Annotated[float | None, _option("--gain", "X", "Over the base ISO.")]
Compensation = Annotated[float | None, _option("--compensation", "STOPS", "Expose more or less.")]
Focus = Annotated[float | None, _option("--focus", "DIOPTRES", "1 / metres; 0 is infinity.")]
Search = Annotated[str | None, _option("--search", "NAME", "See `camtwin list searches`.")]


def split_firmware(
    settings: list[str],
    aperture: float | None,
    shutter: str | None,
    gain: float | None,
    compensation: float | None,
    focus: float | None,
    search: str | None,
    *,
    base: "FirmwareSettings | None" = None,
) -> tuple["FirmwareSettings", list[str]]:
    """Return the settings that the options and `--set firmware.*` give, and the other `--set`s."""
    from isp.control import FirmwareSettings

    try:
        seconds = None if shutter is None else float(Fraction(shutter.removesuffix("s").strip()))
    except (ValueError, ArithmeticError):
        raise BadParameter(
            f"write seconds as 0.004 or 1/250, not '{shutter}'", param_hint="--shutter"
        ) from None
    flags = {
        "exposure.f_number": aperture,
        "exposure.seconds": seconds,
        "exposure.gain": gain,
        "exposure.compensation_stops": compensation,
        "focus.position": focus,
        "focus.search": search,
    }
    own = [item for item in settings if item.strip().lower().startswith("firmware.")]
    changes = parse_settings(item.partition(".")[2] for item in own)
    changes |= {key: value for key, value in flags.items() if value is not None}
    return (base or FirmwareSettings()).updated(changes), [
        item for item in settings if item not in own
    ]

"""The options that take a setting away from the firmware, for commands that work a camera."""

from fractions import Fraction
from typing import TYPE_CHECKING, Annotated, Any

from typer import BadParameter, Option

from camtwin.cli.terminal import tell
from isp.settings.specs import parse_settings

if TYPE_CHECKING:
    from isp.control import FirmwareSettings
    from isp.control.device import Capabilities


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


def note_limits(settings: "FirmwareSettings", limits: "Capabilities") -> None:
    """Say which fixed exposure settings lie beyond the camera, which then takes the nearest."""
    exposure = settings.exposure
    for name, asked, reach in (
        ("exposure time", exposure.seconds, limits.seconds),
        ("gain", exposure.gain, limits.gain),
        ("f-number", exposure.f_number, limits.f_number),
    ):
        if asked and reach and not reach[0] <= asked <= reach[1]:
            used = min(max(asked, reach[0]), reach[1])
            tell(f"note: this camera's {name} stops at {used:g}, which is used for {asked:g}")

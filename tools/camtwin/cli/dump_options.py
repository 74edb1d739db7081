"""The options that describe a headerless sensor dump, shared by every command that reads RAW."""

import inspect
import re
from collections.abc import Callable, Container
from enum import StrEnum
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any

from typer import BadParameter, Option

from isp.settings.specs import parse_settings

if TYPE_CHECKING:
    from isp.io import DumpLayout


_NUMBER = r"\+?([0-9]{1,10}\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9])?"


class _Packing(StrEnum):
    none = "none"
    mipi = "mipi"
    lsb = "lsb"
    gige = "gige"
    pisp = "pisp"


class _ByteOrder(StrEnum):
    little = "little"
    big = "big"


class _WordBits(StrEnum):
    one = "8"
    two = "16"
    three = "24"
    four = "32"


class _Alignment(StrEnum):
    right = "right"
    left = "left"


def _option(flag: str, text: str, **settings: Any) -> Any:
    panel = "Sensor dumps (each overrides what the file's name says)"
    return Option(flag, help=text, rich_help_panel=panel, case_sensitive=False, **settings)


def _number(flag: str, metavar: str, text: str, **limits: int) -> Any:
    return Annotated[int | None, _option(flag, text, metavar=metavar, **limits)]


def _text(flag: str, metavar: str, text: str) -> Any:
    return Annotated[str | None, _option(flag, text, metavar=metavar)]


_OPTIONS: dict[str, Any] = {
    "size": _text("--size", "WxH", "Width and height, as 1920x1080."),
    "pixel_format": _text("--pixel-format", "NAME", "As SRGGB10P, Y10P or BayerRG12p."),
    "bits": _number("--bits", "N", "Bits in a sample.", min=8, max=24),
    "cfa": _text("--cfa", "NAME", "rggb, grbg, gbrg, bggr, mono, quad, xtrans, or rows: gm/yc."),
    "black": _text("--black", "N", "The count of no light; or R,G,B or R,Gr,Gb,B."),
    "white": Annotated[float | None, _option("--white", "The count of full scale.", metavar="N")],
    "packing": Annotated[
        _Packing | None, _option("--packing", "Words, MIPI, GenICam p, GigE Packed or Pi 5.")
    ],
    "stride": _number("--stride", "BYTES", "From one row to the next.", min=1),
    "byte_order": Annotated[_ByteOrder | None, _option("--byte-order", "Of a word.")],
    "alignment": Annotated[
        _Alignment | None, _option("--alignment", "Samples in the low (right) or high (left) bits.")
    ],
    "word_bits": Annotated[_WordBits | None, _option("--word-bits", "The size of a word.")],
    "offset": _number("--offset", "BYTES", "Before the first pixel.", min=0),
    "frame": _number("--frame", "N", "Read only this frame, counting from 0.", min=0),
    "frame_bytes": _number("--frame-bytes", "BYTES", "From one frame to the next.", min=1),
    "knees": _text("--knees", "LINEAR:CODE,...", "Of companded counts, above black."),
    "force": Annotated[
        bool | None, _option("--force-layout", "Keep a layout although another fits far better.")
    ],
}


def dump_layout(**options: Any) -> "DumpLayout | None":
    """Return the layout that these options give, or None if none of them was given."""
    from isp.io import DumpLayout

    given = {
        key: str(value) if isinstance(value, StrEnum) else value
        for key, value in options.items()
        if value is not None and value is not False
    }
    if (size := given.pop("size", None)) is not None:
        match = re.fullmatch(r"\s*([1-9][0-9]{0,8})\s*[xX×*,]\s*([1-9][0-9]{0,8})\s*", size)
        if match is None:
            raise BadParameter(f"write it as 1920x1080, not '{size}'", param_hint="--size")
        given |= {"columns": int(match[1]), "rows": int(match[2])}
    if "word_bits" in given:
        given["word_bits"] = int(given["word_bits"])
    if "black" in given:
        levels = _numbers(given["black"], "--black", "64, or 64,66,66,65", (1, 3, 4))
        given["black"] = levels if len(levels) > 1 else levels[0]
    if "knees" in given:
        points = _numbers(given["knees"], "--knees", "0:0,2048:2048,65535:4095", range(2, 513, 2))
        given["knees"] = tuple(zip(points[::2], points[1::2], strict=True))
    return DumpLayout(**given) if given else None


def _numbers(text: Any, flag: str, example: str, counts: Container[int]) -> tuple[float, ...]:
    words = re.findall(r"[^\s,;:()\[\]]+", str(text))
    if len(words) not in counts or not all(re.fullmatch(_NUMBER, word) for word in words):
        raise BadParameter(f"write it as {example}, not '{text}'", param_hint=flag)
    return tuple(map(float, words))


def reads_dumps(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command all of these options, and pass them to its last parameter, `dump`, as one."""

    @wraps(command)
    def run(**given: Any) -> None:
        dump = dump_layout(**{name: given.pop(name, None) for name in _OPTIONS})
        stages = parse_settings(given.get("settings") or ())
        for level in ("black", "white"):
            if getattr(dump, level, None) is not None and f"levels.{level}" in stages:
                raise BadParameter(f"give --{level} or --set levels.{level}, not both")
        command(**given, dump=dump)

    *parameters, last = inspect.signature(command).parameters.values()
    parameters += [last.replace(name=name, annotation=option) for name, option in _OPTIONS.items()]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run

"""The options that describe a headerless sensor dump, shared by every command that reads RAW."""

import inspect
import re
from collections.abc import Callable
from enum import StrEnum
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any

from typer import BadParameter, Option

if TYPE_CHECKING:
    from isp.io import DumpLayout


class _Packing(StrEnum):
    none = "none"
    mipi = "mipi"


class _ByteOrder(StrEnum):
    little = "little"
    big = "big"


class _Alignment(StrEnum):
    right = "right"
    left = "left"


def _option(flag: str, text: str, **settings: Any) -> Any:
    panel = "Sensor dumps (each overrides what the file's name says)"
    return Option(flag, help=text, rich_help_panel=panel, case_sensitive=False, **settings)


Size = Annotated[str | None, _option("--size", "Width and height, as 1920x1080.", metavar="WxH")]
Bits = Annotated[int | None, _option("--bits", "Bits in a sample.", min=8, max=16, metavar="N")]
Cfa = Annotated[
    str | None,
    _option("--cfa", "rggb, grbg, gbrg, bggr, mono, quad, xtrans, or rows: gm/yc.", metavar="NAME"),
]
Black = Annotated[float | None, _option("--black", "The count of no light.", min=0, metavar="N")]
White = Annotated[float | None, _option("--white", "The count of full scale.", metavar="N")]
Packing = Annotated[_Packing | None, _option("--packing", "Whole bytes, or MIPI RAW10/12/14.")]
Stride = Annotated[
    int | None, _option("--stride", "Bytes from one row to the next.", min=1, metavar="BYTES")
]
ByteOrder = Annotated[_ByteOrder | None, _option("--byte-order", "Of a 16-bit word.")]
Alignment = Annotated[
    _Alignment | None, _option("--alignment", "Samples in the low (right) or high (left) bits.")
]


def dump_layout(
    size: str | None = None,
    bits: int | None = None,
    cfa: str | None = None,
    black: float | None = None,
    white: float | None = None,
    packing: str | None = None,
    stride: int | None = None,
    byte_order: str | None = None,
    alignment: str | None = None,
) -> "DumpLayout | None":
    """Return the layout that these options give, or None if none of them was given."""
    from isp.io import DumpLayout

    words = {"cfa": cfa, "packing": packing, "byte_order": byte_order, "alignment": alignment}
    numbers = {"bits": bits, "black": black, "white": white, "stride": stride}
    given: dict[str, Any] = {key: str(word) for key, word in words.items() if word is not None}
    given |= {key: number for key, number in numbers.items() if number is not None}
    if size is not None:
        match = re.fullmatch(r"\s*([1-9][0-9]{0,8})\s*[xX×*,]\s*([1-9][0-9]{0,8})\s*", size)
        if match is None:
            raise BadParameter(f"write it as 1920x1080, not '{size}'", param_hint="--size")
        given |= {"columns": int(match[1]), "rows": int(match[2])}
    return DumpLayout(**given) if given else None


def reads_dumps(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command all of these options, and pass them to its last parameter, `dump`, as one."""
    names = list(inspect.signature(dump_layout).parameters)
    options = (Size, Bits, Cfa, Black, White, Packing, Stride, ByteOrder, Alignment)

    @wraps(command)
    def run(**given: Any) -> None:
        dump = dump_layout(**{name: given.pop(name) for name in names})
        command(**given, dump=dump)

    *parameters, last = inspect.signature(command).parameters.values()
    for name, option in zip(names, options, strict=True):
        parameters.append(last.replace(name=name, annotation=option))
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run

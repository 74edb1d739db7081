"""What a demosaicing method is, and how one is found by name."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from isp.cfa import Cfa
from isp.engine.steps import Step, Work, inline
from isp.pipeline.context import Context
from isp.settings.registry import Registry

# A built-in method is a function of a Bayer `Cfa` that returns the steps which turn one plane
# into three. A user's is a plain function of (mosaic, cfa name) that returns the RGB image.
DEMOSAICERS: Registry[Any] = Registry(
    "demosaic method", package="isp.stages.demosaic", group="camtwin.demosaicers"
)
# Work that depends on the frame's size is given as a function of the context.
Steps = Sequence[Step | Callable[[Context], Work]]
Method = TypeVar("Method", bound=Callable[[Cfa], Steps])


def red_site(cfa: Cfa) -> tuple[int, int]:
    """Return the row and column, 0 or 1, of the red pixels of a Bayer pattern, in any tile."""
    return divmod(cfa.name.index("r"), 2)


def red_arguments(cfa: Cfa) -> dict[str, int]:
    """Return `red_site` as the arguments that every Bayer kernel takes."""
    red_row, red_column = red_site(cfa)
    return {"red_row": red_row, "red_column": red_column}


def perceptual(method: Method) -> Method:
    """Mark a method that is made for values on a display-like curve, which the stage applies."""
    method.perceptual = True  # type: ignore[attr-defined]
    return method


@inline
def row_layout(row: int, red_row: int, red_column: int) -> tuple[bool, int]:
    """Tell whether a row has red pixels, and the parity of its columns that are not green."""
    odd = (row + red_row) & 1
    return odd == 0, (odd + red_column) & 1


@inline
def arrange(
    has_red: bool, on_green: bool, measured: float, green: float, others: tuple[float, float, float]
) -> tuple[float, float, float]:
    """Return a pixel's (red, green, blue) without a branch, so that the loop stays vectorised.

    `others` holds the estimates of the colours that lie beside, above and diagonal to it.
    """
    beside, above, diagonal = others
    own, other = beside if on_green else measured, above if on_green else diagonal
    return own if has_red else other, measured if on_green else green, other if has_red else own

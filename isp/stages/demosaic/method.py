"""What a demosaicing method is, and how one is found by name."""

from collections.abc import Sequence
from typing import Any

from isp.cfa import Cfa
from isp.pipeline.steps import Step
from isp.registry import Registry

# A built-in method is a function of a Bayer `Cfa` that returns the steps which turn one plane
# into three. A user's is a plain function of (mosaic, cfa name) that returns the RGB image.
DEMOSAICERS: Registry[Any] = Registry(
    "demosaic method", package="isp.stages.demosaic", group="camtwin.demosaicers"
)
Steps = Sequence[Step]


def red_site(cfa: Cfa) -> tuple[int, int]:
    """Return the row and column, 0 or 1, of the red pixels of a Bayer pattern, in any tile."""
    return divmod(cfa.name.index("r"), 2)

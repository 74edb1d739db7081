"""What the 24 patches of a ColorChecker should look like."""

import warnings
from functools import cache
from typing import Literal

import numpy as np

from isp.color import D65_WHITE, XYZ_TO_SRGB, adaptation
from isp.errors import unknown_name

Edition = Literal["classic", "2014"]
_TABLES = {"classic": "BabelColor Average", "2014": "ColorChecker24 - After November 2014"}
PATCH_NAMES = (
    *("dark skin", "light skin", "blue sky", "foliage", "blue flower", "bluish green"),
    *("orange", "purplish blue", "moderate red", "purple", "yellow green", "orange yellow"),
    *("blue", "green", "red", "yellow", "magenta", "cyan"),
    *("white", "neutral 8", "neutral 6.5", "neutral 5", "neutral 3.5", "black"),
)
GRAYS = slice(18, 24)
# White may clip and black is mostly flare, so balance and exposure are judged on those between.
MIDDLE_GRAYS = slice(19, 23)


@cache
def reference_colors(edition: Edition = "classic") -> np.ndarray:
    """Return the patches as (24, 3) linear sRGB, adapted to D65. Cyan lies outside the gamut."""
    if edition not in _TABLES:
        raise unknown_name("edition", str(edition), _TABLES)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import colour

    chart = colour.CCS_COLOURCHECKERS[_TABLES[edition]]
    xyz = colour.xyY_to_XYZ(np.array(list(chart.data.values())))
    colors = xyz @ (XYZ_TO_SRGB @ adaptation(colour.xy_to_XYZ(chart.illuminant), D65_WHITE)).T
    colors.flags.writeable = False
    return colors

"""An EAN-13 barcode on a moving parcel."""

from typing import Annotated

import numpy as np
from pydantic import Field

from scenes.registry import SCENES, Seed
from scenes.scene import Layer, Scene
from scenes.textures import shade_paint
from scenes.view import View

# The widths of each digit's four stripes. Read backwards, they have the other parity.
_WIDTHS = ("3211", "2221", "2122", "1411", "1132", "1231", "1114", "1312", "1213", "3112")
# The first digit has no stripes: it decides which of the next six are drawn backwards.
_BACKWARDS = (
    *("000000", "001011", "001101", "001110", "010011"),
    *("011001", "011100", "010101", "010110", "011010"),
)
_MODULES = 95


def barcode_digits(seed: int) -> str:
    """Return the 13 digits that the `barcode` scene shows for a seed."""
    digits = np.random.default_rng((seed, 0)).integers(0, 10, 12)
    # Readers report a code that starts with 0 as a UPC-A.
    digits[0] = digits[0] or 4
    check = -int(digits @ np.tile((1, 3), 6)) % 10
    return "".join(map(str, [*digits, check]))


def _bars(digits: str) -> np.ndarray:
    """Return 1 for each dark module, and 0 for each light one."""
    first, *others = map(int, digits)
    left = (
        _WIDTHS[digit][:: -1 if backwards == "1" else 1]
        for digit, backwards in zip(others, _BACKWARDS[first], strict=False)
    )
    stripes = "".join(["111", *left, "11111", *(_WIDTHS[digit] for digit in others[6:]), "111"])
    return np.repeat(1 - np.arange(len(stripes)) % 2, list(map(int, stripes)))


@SCENES.register
def barcode(*, seed: Seed = 0, speed: Annotated[float, Field(ge=0, le=100)] = 1.0) -> Scene:
    """An EAN-13 label that passes at 0.3 to 1 times `speed` frame widths a second."""
    random = np.random.default_rng((seed, 1))
    module = random.uniform(0.95, 1.15) / _MODULES
    angle = np.radians(random.uniform(-8, 8))
    paper, ink = random.uniform(0.45, 0.8), random.uniform(0.04, 0.2)
    velocity = speed * random.uniform(0.3, 1) * random.choice((-1, 1))
    darkness = np.concatenate([[0], np.cumsum(_bars(barcode_digits(seed)))])

    def shade(view: View) -> np.ndarray:
        along = (view.x * np.cos(angle) - view.y * np.sin(angle)) / module + _MODULES / 2
        across = view.x * np.sin(angle) + view.y * np.cos(angle)
        half = view.cell / module / 2
        start, end = (
            np.interp(along + side, range(_MODULES + 1), darkness) for side in (-half, half)
        )
        inked = (end - start) / (2 * half) * view.coverage(0.2 - np.abs(across))
        return 0.2 + (paper - 0.2) * view.coverage(0.32 - np.abs(across)) + (ink - paper) * inked

    return Scene(layers=(Layer(shade_paint(shade), 0.6),), velocity=(0.0, float(velocity)))

"""The colour filter array: which colour each pixel sees."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from isp.errors import SettingError, unknown_name

COLOR_LETTERS = "RGBCMYWEI"
MAX_PERIOD = 16
BAYER_ORDERS = ("rggb", "grbg", "gbrg", "bggr")

_NAMED = {
    **{order: f"{order[:2]}/{order[2:]}" for order in BAYER_ORDERS},
    "xtrans": "ggrggb/ggbggr/brgrbg/ggbggr/ggrggb/rbgbrg",
    "quad": "rrgg/rrgg/ggbb/ggbb",
    "rgbw": "wbwg/bwgw/wgwr/gwrw",
    "cmyg": "gm/yc",
    "rgbir": "bgrg/gigi/rgbg/gigi",
    "rgbir2x2": "bg/ir",
    "mono": "w",
}


@dataclass(frozen=True)
class Cfa:
    """A repeating pattern of colours, starting at the frame's top left pixel.

    Attributes
    ----------
    colors
        One letter for each colour: R, G, B, C(yan), M(agenta), Y(ellow), W(hite), E(merald),
        I(nfrared). Everything that a frame gives per colour comes in this order. Red, green and
        blue sensors always have "RGB", with both greens as one colour.
    pattern
        Rows of indices into `colors`. Empty when every pixel has every colour.
    """

    colors: str
    pattern: tuple[tuple[int, ...], ...]

    def __post_init__(self) -> None:
        if not 1 <= len(self.colors) <= 4 or not set(self.colors) <= set(COLOR_LETTERS):
            raise SettingError(f"cfa: needs 1 to 4 colours of {COLOR_LETTERS}, not '{self.colors}'")
        if self.has_infrared and (self.colors != "RGBI" or not self.pattern):
            raise SettingError(f"cfa: infrared pixels need a mosaic of RGBI, not '{self.colors}'")
        if not self.pattern:
            return
        if len({len(row) for row in self.pattern}) != 1 or max(self.period) > MAX_PERIOD:
            raise SettingError(f"cfa: needs rows of one length, at most {MAX_PERIOD} each way")
        if {index for row in self.pattern for index in row} != set(range(len(self.colors))):
            raise SettingError(f"cfa: the pattern must use each of the colours {self.colors}")

    @classmethod
    def parse(cls, name: "str | Cfa") -> "Cfa":
        """Read a name (rggb, xtrans, quad, rgbw, rgbir, cmyg, mono, rgb) or rows such as "gm/yc".

        "rgb" is a sensor without a mosaic, whose counts have three planes.
        """
        if isinstance(name, Cfa):
            return name
        text = str(name).strip().lower().replace("-", "")
        if text == "rgb":
            return cls("RGB", ())
        rows = _NAMED.get(text, text).upper()
        if not re.fullmatch(f"W|[{COLOR_LETTERS}]+(/[{COLOR_LETTERS}]+)+", rows):
            raise unknown_name("cfa", str(name), [*_NAMED, "rgb"])
        colors = "".join(letter for letter in COLOR_LETTERS if letter in rows)
        pattern = tuple(tuple(colors.index(letter) for letter in row) for row in rows.split("/"))
        return cls(colors, pattern)

    @cached_property
    def name(self) -> str:
        """The pattern as `parse` reads it."""
        if not self.pattern:
            return self.colors.lower()
        rows = "/".join("".join(self.colors[i] for i in row) for row in self.pattern).lower()
        return next((name for name, known in _NAMED.items() if known == rows), rows)

    def __str__(self) -> str:
        return self.name

    @property
    def period(self) -> tuple[int, int]:
        """The rows and columns after which the pattern repeats."""
        return (len(self.pattern), len(self.pattern[0])) if self.pattern else (1, 1)

    @property
    def is_mosaic(self) -> bool:
        """Whether pixels lack colours, so that the frame needs demosaicing."""
        return bool(self.pattern) and len(self.colors) > 1

    @property
    def has_infrared(self) -> bool:
        """Whether this is an RGB-IR pattern."""
        return "I" in self.colors

    @property
    def is_bayer(self) -> bool:
        """Whether this is one of the four red, green and blue 2×2 orders."""
        return self.colors == "RGB" and self.name in BAYER_ORDERS

    def color_map(self, shape: tuple[int, ...]) -> np.ndarray:
        """Return the colour index of every pixel of a (rows, columns) mosaic."""
        return repeat_tile(np.array(self.pattern, np.uint8), shape)

    def sample(self, image: np.ndarray) -> np.ndarray:
        """Keep of a (rows, columns, colours) image only what each pixel's filter passes."""
        if not self.pattern:
            return image.copy()
        return np.take_along_axis(image, self.color_map(image.shape)[..., None], axis=2)[..., 0]

    def shifted(self, rows: int, columns: int) -> Self:
        """Return the pattern of a crop that starts at this row and column."""
        if not self.pattern:
            return self
        moved = np.roll(np.array(self.pattern), (-rows, -columns), axis=(0, 1))
        return type(self)(self.colors, tuple(map(tuple, moved.tolist())))


def repeat_tile(tile: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Repeat a 2-D tile from the top left until it covers `shape[:2]`."""
    repeats = (-(-shape[0] // tile.shape[0]), -(-shape[1] // tile.shape[1]))
    return np.tile(tile, repeats)[: shape[0], : shape[1]]

"""The best linear interpolators for any colour pattern, by kriging.

A picture is taken to be brightness, which all colours share, plus weaker colour differences. The
expected squared difference of each between two pixels grows as a power of their distance. Nothing
is assumed of a colour's mean, so a flat area of any colour comes out exactly flat. Stretching the
distance gives the interpolators for edges of one direction.
"""

import numpy as np

from isp.cfa import Cfa
from isp.color import IDEAL_FILTERS

_BRIGHTNESS_POWER, _BRIGHTNESS_STRETCH = 1.5, 4.5
_COLOR_POWER, _COLOR_STRETCH = 1.3, 3.0
# A filter that knows no direction must expect more colour, or coloured edges become zippers.
_COLOR_SHARE, _UNDIRECTED_COLOR_SHARE = 0.1, 0.2


def surroundings(cfa: Cfa, row: int, column: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the (row, column) offsets around a site, nearest first, and the colours there."""
    reach = 2 * max(*cfa.period, 3)
    offsets = np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach
    offsets = offsets[np.argsort((offsets**2).sum(axis=1), kind="stable")]
    rows, columns = ((offsets + np.array([row, column])) % cfa.period).T
    return offsets, np.array(cfa.pattern)[rows, columns]


def choose_taps(colors: np.ndarray, count: int) -> np.ndarray:
    """Pick the nearest pixels, but always the nearest three of each colour."""
    needed = np.zeros(len(colors), bool)
    for color in np.unique(colors):
        needed[np.flatnonzero(colors == color)[:3]] = True
    return np.sort(np.argsort(~needed, kind="stable")[:count])


def interpolators(
    letters: str, offsets: np.ndarray, colors: np.ndarray, along: tuple[int, int] | None
) -> np.ndarray:
    """Return the (colours, taps) weights that estimate each colour at offset zero.

    Parameters
    ----------
    letters
        The pattern's colours.
    offsets, colors
        Where the taps lie, and the colour that each sees.
    along
        The direction in which the picture is expected to change least, if any.
    """
    passes = np.array([IDEAL_FILTERS[letter] for letter in letters], np.float64)
    passes /= passes.sum(axis=1, keepdims=True)
    # Green is closest to brightness, and every filter sees a little that no other does.
    kinship = passes @ np.diag([1, 0.4, 1]) @ passes.T + 0.02 * np.eye(len(letters))
    share = _COLOR_SHARE if along else _UNDIRECTED_COLOR_SHARE

    def spread(steps: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        brightness = _distance(steps, along, _BRIGHTNESS_STRETCH) ** _BRIGHTNESS_POWER
        color = _distance(steps, along, _COLOR_STRETCH) ** _COLOR_POWER
        return brightness + share * kinship[first[:, None], second] * color

    identity = np.eye(len(letters))
    among = spread(offsets[:, None] - offsets, colors, colors)
    system = np.block([[among, identity[colors]], [identity[colors].T, 0 * identity]])
    wanted = np.vstack([spread(offsets[:, None], colors, np.arange(len(letters))), identity])
    return np.linalg.solve(system, wanted)[: len(colors)].T


def _distance(steps: np.ndarray, along: tuple[int, int] | None, stretch: float) -> np.ndarray:
    if along is None:
        return np.linalg.norm(steps, axis=-1)
    dy, dx = np.array(along) / np.hypot(*along)
    return np.hypot(steps @ (dy, dx) / stretch, steps @ (dx, -dy))

"""Finding the optical black among a sensor's margins.

Margins also hold dummy lines, padding, and lit pixels that the maker merely does not show, so
each line has to prove itself.
"""

import numpy as np

from isp.cfa import Cfa
from isp.io.dng.structure import Dng
from isp.io.tiff.tags import Tag
from isp.metadata import Box

_FEWEST_LINES = 4


def stated_margins(
    dng: Dng, stored: np.ndarray, visible: Box, cfa: Cfa, black: float | np.ndarray
) -> dict[str, np.ndarray | None]:
    """Return a frame's masked rows and columns, from a DNG's MaskedAreas."""
    edges = dng.raw.integers(Tag.MASKED_AREAS)[:64]
    above, beside = np.zeros(visible.top, bool), np.zeros(visible.left, bool)
    for top, left, bottom, right in zip(*[iter(edges)] * 4, strict=False):
        if left <= visible.left and right >= visible.left + visible.columns:
            above[top:bottom] = True
        if top <= visible.top and bottom >= visible.top + visible.rows:
            beside[left:right] = True
    return _margins(stored, visible, cfa, black, above, beside)


def measured_margins(
    stored: np.ndarray, visible: Box, cfa: Cfa, black: float | np.ndarray, white: float
) -> dict[str, np.ndarray | None]:
    """Return a frame's masked rows and columns: noisy, at black, and beside a lit picture."""
    level = float(np.mean(black))
    tolerance = max(1.0, 5e-4 * (white - level))
    rows, columns = visible.slices

    def covered(lines: np.ndarray, first_lit: np.ndarray) -> np.ndarray:
        if not len(lines) or first_lit.mean() < level + 8 * tolerance:
            return np.zeros(len(lines), bool)
        lines = lines.reshape(len(lines), -1)
        spread = lines.std(axis=1)
        is_dark = np.abs(lines.mean(axis=1) - level) <= tolerance
        usual = np.median(spread[is_dark]) if is_dark.any() else 0.0
        return is_dark & (spread > 0.1) & (spread < 2 * usual)

    picture = stored[rows, columns]
    above = covered(stored[: visible.top, columns], picture[:2])
    beside = covered(stored[rows, : visible.left].swapaxes(0, 1), picture[:, :2])
    above, beside = (lines & (lines.sum() >= _FEWEST_LINES) for lines in (above, beside))
    return _margins(stored, visible, cfa, black, above, beside)


def _margins(
    stored: np.ndarray,
    visible: Box,
    cfa: Cfa,
    black: float | np.ndarray,
    above: np.ndarray,
    beside: np.ndarray,
) -> dict[str, np.ndarray | None]:
    period = np.lcm(cfa.period, np.shape(black) if np.ndim(black) == 2 else 1).tolist()
    rows, columns = visible.slices
    top, left = _longest_run(above, period[0]), _longest_run(beside, period[1])
    return {
        "masked_rows": stored[top, columns].copy() if top else None,
        "masked_columns": stored[rows, left].copy() if left else None,
    }


def _longest_run(is_covered: np.ndarray, period: int) -> slice | None:
    """Return the longest run of covered lines that ends whole periods before the picture."""
    starts, ends = np.flatnonzero(np.diff(is_covered, prepend=False, append=False)).reshape(-1, 2).T
    ends = ends - (ends - len(is_covered)) % period
    if not starts.size or (ends - starts).max() < period:
        return None
    best = (ends - starts).argmax()
    return slice(int(starts[best]), int(ends[best]))

"""Pixels and columns that stand out of an average of darks or of flats."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from camtwin.lab.calibrate._shots import sites
from isp.frame import RawFrame

# Among 100 million Gaussian pixels, none lies this far out.
_SIGMAS = 7.0
_LEAST_FLAT_ERROR = 0.15
_LEAST_DARK_ERROR = 0.005


@dataclass(frozen=True, eq=False)
class Defects:
    """(rows, columns) masks of too bright and too dark pixels, and (columns,) of columns."""

    bright: np.ndarray
    dark: np.ndarray
    columns: np.ndarray

    def __or__(self, other: "Defects") -> "Defects":
        columns = self.columns | other.columns
        bright = (self.bright | other.bright) & ~columns
        return Defects(bright, (self.dark | other.dark) & ~bright & ~columns, columns)

    def to_text(self) -> str:
        """Return the map that the ISP's defects stage reads."""
        lines = [f"*,{column}" for column in np.flatnonzero(self.columns)]
        lines += [f"{row},{column}" for row, column in np.argwhere(self.bright | self.dark)]
        return "\n".join(["# format = 1", "row,column", *lines, ""])


def spread(values: np.ndarray) -> float:
    """Return the standard deviation without outliers, from at most about a million values."""
    sample = values.ravel()[:: values.size // 1_000_000 | 1].astype(np.float64)
    low, middle, high = np.percentile(sample, [2.3, 50, 97.7])
    # Counts under little noise are nearly all equal, and their next step is no outlier.
    reach = max(1.5 * (high - low), 1.01 * min(np.abs(sample - middle).max(), 1))
    return float(sample[np.abs(sample - middle) <= reach].std())


def find_defects(average: np.ndarray, frame: RawFrame, *, lit: bool) -> Defects:
    """Compare each pixel of an average, in DN above black if `lit`, with its like neighbours."""
    bright, dark = np.zeros((2, *frame.shape), bool)
    columns = np.zeros(frame.shape[1], bool)
    least = _LEAST_DARK_ERROR * (frame.white_level - float(np.mean(frame.black_level)))
    for _, index in sites(frame):
        plane = average[index]
        # Five across, so that a bad column's neighbours keep a true median too.
        around = ndimage.median_filter(plane, (3, 5), mode="mirror")
        excess = plane - around
        limit = _LEAST_FLAT_ERROR * np.abs(around) + least if lit else least
        line = np.median(excess, axis=0)
        line_limit = max(_SIGMAS * float(1.5 * np.median(np.abs(line))), least / 2)
        columns[index[1]] |= np.abs(line) > np.maximum(line_limit, np.mean(limit) / 2)
        limit = np.maximum(limit, _SIGMAS * spread(excess))
        bright[index[:2]] |= excess > limit
        dark[index[:2]] |= excess < -limit
    # A column may also be bad from some row on.
    columns |= (bright | dark).mean(axis=0) > 0.25
    return Defects(bright & ~columns, dark & ~columns, columns)

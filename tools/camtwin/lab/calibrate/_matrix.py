"""White balance and the colour matrix from a ColorChecker's patches."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares, minimize_scalar
from skimage.color import deltaE_ciede2000

from camtwin.lab.measure._pictures import linear_to_lab
from camtwin.lab.measure._reference import MIDDLE_GRAYS
from isp.errors import InputError

_LEAST_PATCHES = 16


@dataclass(frozen=True, eq=False)
class ColorFit:
    """A matrix from white-balanced camera values to linear sRGB, whose rows add up to 1."""

    matrix: np.ndarray
    delta_e: float
    """Mean ΔE2000 of the patches that it was fitted to."""
    held_out_delta_e: float
    """Mean ΔE2000 of each patch under a matrix fitted to the others."""


def neutral_gains(colors: np.ndarray, usable: np.ndarray, green: int) -> np.ndarray:
    """Return the gain of each colour that makes the unclipped middle greys neutral."""
    gray = colors[MIDDLE_GRAYS][usable[MIDDLE_GRAYS]].sum(axis=0)
    if usable.sum() < _LEAST_PATCHES or not gray.min() > 0:
        raise InputError(f"{24 - usable.sum()} patches are clipped; expose the chart less")
    return gray[green] / gray


def matrix_error(matrix: np.ndarray, balanced: np.ndarray, reference: np.ndarray) -> float:
    """Return the patches' mean ΔE2000 under a matrix, at the exposure that suits it best."""
    colors, wanted = balanced @ matrix.T, linear_to_lab(reference)
    colors *= reference.sum() / colors.sum()

    def error(gain: float) -> float:
        return deltaE_ciede2000(wanted, linear_to_lab(gain * colors)).mean()

    return float(minimize_scalar(error, bounds=(0.5, 2)).fun)


def fit_color(balanced: np.ndarray, reference: np.ndarray, usable: np.ndarray) -> ColorFit:
    """Fit (24, 3) camera values to their references, and score it by leaving each patch out."""
    matrix, gain = fit_matrix(balanced[usable], reference[usable])
    wanted = linear_to_lab(reference)
    held_out = []
    for patch in np.flatnonzero(usable):
        others = usable & (np.arange(len(usable)) != patch)
        without, scale = fit_matrix(balanced[others], reference[others])
        seen = linear_to_lab(scale * balanced[[patch]] @ without.T)
        held_out.append(deltaE_ciede2000(wanted[[patch]], seen))
    errors = deltaE_ciede2000(wanted, linear_to_lab(gain * balanced @ matrix.T))
    return ColorFit(matrix, float(errors[usable].mean()), float(np.mean(held_out)))


def fit_matrix(camera: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the white-preserving matrix and the exposure gain with the least ΔE2000."""
    gain = float(reference[:, 1].sum() / camera[:, 1].sum())
    camera, wanted = gain * camera, linear_to_lab(reference)
    # Out = green + M (red - green, blue - green) keeps grey grey, whatever M is.
    green, differences = camera[:, [1]], camera[:, ::2] - camera[:, [1]]

    def errors(values: np.ndarray) -> np.ndarray:
        colors = values[6] * (green + differences @ values[:6].reshape(2, 3))
        return deltaE_ciede2000(wanted, linear_to_lab(colors))

    start = np.append(np.linalg.lstsq(differences, reference - green)[0], 1.0)
    # The soft loss keeps a faded or shiny patch from bending the matrix.
    best = least_squares(errors, start, loss="soft_l1", f_scale=2, ftol=1e-3, max_nfev=40).x
    red, blue = best[:6].reshape(2, 3)
    return np.column_stack([red, 1 - red - blue, blue]), gain * float(best[6])

"""A window's power in rings of spatial frequency: what blur takes away, and noise does not."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

# In cycles for each sample of the plane. The last ring holds the corners, which are mostly noise.
BAND_EDGES = np.append(0.5 * 2.0 ** (-np.arange(18, -1, -1) / 3), 0.71)
FREQUENCIES = np.sqrt(BAND_EDGES[1:] * BAND_EDGES[:-1])
_BANDS = BAND_EDGES.size - 1
# Slower waves than this many to a window are light that blur carries in from outside it.
_LEAST_CYCLES = 2.0
_TAPER = 0.25
# How much a ring's power varies from frame to frame without noise, through tremor and flicker.
_UNREST = 0.04


@dataclass(frozen=True, eq=False)
class Spectrum:
    """For each ring, the mean power relative to the squared mean level, and its sample size."""

    power: np.ndarray
    independent: np.ndarray
    """About how many independent values the mean is of; 0 for a ring that the windows lack."""

    @property
    def detail(self) -> float:
        """The gradient energy of the middle rings, which noise and aliasing hardly reach."""
        return float((self.power * self.independent * FREQUENCIES**2)[FREQUENCIES < 0.2].sum())


@lru_cache(maxsize=8)
def _layout(shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Return the taper, each coefficient's ring, the rings' sizes and the independent share."""
    edges = [np.minimum(np.arange(n) + 0.5, n - 0.5 - np.arange(n)) / n for n in shape]
    down, across = (np.sin(np.pi / 2 * np.minimum(edge / _TAPER, 1)) ** 2 for edge in edges)
    taper = np.outer(down, across)
    taper /= np.sqrt((taper**2).sum())
    vertical, horizontal = fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])
    rings = np.searchsorted(BAND_EDGES, np.hypot(vertical, horizontal)) - 1
    too_slow = np.hypot(vertical * shape[0], horizontal * shape[1]) < _LEAST_CYCLES
    rings[too_slow | (rings < 0)] = _BANDS
    sizes = np.bincount(rings.ravel(), minlength=_BANDS + 1)[:_BANDS]
    return taper.astype(np.float32), rings.ravel(), sizes, 1 / (taper.size * (taper**4).sum())


def measure_spectrum(planes: Sequence[np.ndarray]) -> Spectrum:
    """Pool the spectra of one frame's windows."""
    totals, counts, independent = np.zeros((3, _BANDS))
    for plane in planes:
        taper, rings, sizes, share = _layout(plane.shape)
        level = np.vdot(taper, plane) / taper.sum()
        coefficients = fft.rfft2((plane - level) * taper).ravel()
        power = coefficients.real**2 + coefficients.imag**2
        totals += np.bincount(rings, power, _BANDS + 1)[:_BANDS] / max(float(level), 1e-4) ** 2
        counts += sizes
        independent += sizes * share
    return Spectrum(totals / np.maximum(counts, 1) + 1e-14, independent)


def noise_floor(spectra: Sequence[Spectrum]) -> float:
    """Return the power of white noise: what the finest rings hold in the most blurred frame."""
    weights = spectra[0].independent[-2:] + 1e-9
    return min(float(spectrum.power[-2:] @ weights / weights.sum()) for spectrum in spectra)


def holds_detail(spectrum: Spectrum) -> bool:
    """Tell whether some ring stands well above the noise."""
    return bool((spectrum.power[spectrum.independent >= 3] > 20 * noise_floor([spectrum])).any())


def difference(first: Spectrum, second: Spectrum, spectra: Sequence[Spectrum]) -> float:
    """Return how far two of these spectra are apart, in units of what chance gives."""
    usable = (first.independent >= 1) & (second.independent >= 1)
    one, other = first.power[usable], second.power[usable]
    noise = np.minimum(1.5 * noise_floor(spectra) / np.maximum(one, other), 1)
    chance = 2 * noise * (2 - noise) / first.independent[usable] + _UNREST**2
    squares = np.log(one / other) ** 2 / chance
    # Blur may show in only a few rings, so the third that differs most decides.
    return (
        float(np.sqrt(np.sort(squares)[-max(squares.size // 3, 1) :].mean())) if one.size else 0.0
    )


def responds_to_focus(spectra: Sequence[Spectrum]) -> bool:
    """Tell whether moving the lens changed the picture by more than noise can: a wall does not."""
    usable = spectra[0].independent >= 3
    power = np.array([spectrum.power[usable] for spectrum in spectra])
    # A ring that the subject fills varies less by chance. Row noise also fills the slow rings, so
    # several times the floor still counts as noise.
    noise = np.minimum(4 * noise_floor(spectra) / power.max(axis=0), 1)
    chance = 7 * np.sqrt(noise * (2 - noise) / spectra[0].independent[usable]) + 0.1
    return bool((np.ptp(np.log(power), axis=0) > chance).any())

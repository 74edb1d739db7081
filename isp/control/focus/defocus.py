"""Depth from defocus: where the subject lies, from the spectra of a few differently focused frames.

In each ring of spatial frequency a frame's power is S × T + N. The subject's own power S is unknown
but the same in every frame; T is the squared transfer function of the blur disc, which the lens
model gives for any trial distance; N is white noise. The distance that explains the frames best,
with each S fitted, is the estimate.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.special import j1

from isp.control.focus.spectrum import FREQUENCIES, Spectrum, noise_floor

# A real blur is no perfect disc and a subject is not flat. The model is good to a few per cent
# while the disc passes most of a ring's power, and only roughly right beyond its first zero.
_ERROR_NEAR, _ERROR_FAR = 0.04, 0.6


@cache
def _disc_power() -> tuple[np.ndarray, np.ndarray]:
    """Tabulate (2 J1(x) / x)² over x = π × frequency × diameter, averaged as a ring does."""
    x = np.geomspace(0.02, 2000, 400)
    across_ring = x[:, None] * 2 ** np.linspace(-0.3, 0.3, 41)
    return x, ((2 * j1(across_ring) / across_ring) ** 2).mean(axis=1)


def misfit(spectra: Sequence[Spectrum], diameters: np.ndarray, doubt: np.ndarray) -> np.ndarray:
    """Return χ² for each trial, from its (trials, frames) blur diameters in plane samples.

    `doubt` is each frame's further relative error.
    """
    usable = spectra[0].independent >= 1
    power = np.array([spectrum.power[usable] for spectrum in spectra])
    count = spectra[0].independent[usable]
    noise = noise_floor(spectra)
    signal = power - noise
    transfer = np.interp(np.pi * diameters[..., None] * FREQUENCIES[usable], *_disc_power())
    error = _ERROR_NEAR + doubt[:, None] + _ERROR_FAR * (1 - np.sqrt(transfer)) ** 2
    level = np.maximum(signal, 0)
    for _ in range(2):
        chance = (noise**2 + 2 * noise * level) / count + (0.03 * noise) ** 2
        weight = 1 / (chance + (error * level) ** 2)
        subject = (weight * transfer * signal).sum(axis=1) / (weight * transfer**2).sum(axis=1)
        predicted = np.maximum(subject, 0)[:, None] * transfer
        level = (np.maximum(signal, 0) + predicted) / 2
    # Student's heavy tails keep one odd ring, from flicker or aliasing, from deciding.
    return 5 * np.log1p(weight * (signal - predicted) ** 2 / 4).sum(axis=(1, 2))

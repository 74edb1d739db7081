"""Training the `learned` white-balance estimator on scenes whose light is known."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, linalg, optimize

from isp.control import Statistics
from isp.control.learned import BINS, HISTOGRAMS, ChromaPlane, LearnedModel, spread
from isp.control.locus import log_chroma

# Penalties on the squared slope and the squared size of the filters, and of the bias. They were
# chosen on simulated scenes.
_FILTER_PENALTY, _BIAS_PENALTY = (0.3, 0.3), (0.1, 0.0003)
_ITERATIONS = 30
# The five views of a scene are worth about two scenes.
_VIEW_WEIGHT = 0.4


def train(scenes: Sequence[Statistics], lights: np.ndarray) -> LearnedModel:
    """Fit filters and a bias under which each scene's (scenes, colours) light is most probable.

    The loss is convex. Its variables are scaled by the penalties, frequency by frequency, which
    makes it round enough for a few dozen steps of L-BFGS.
    """
    plane = _plane_of(lights)
    views = [(scene, view) for scene in scenes for view in _views(*scene.clipped.shape)]
    spectra = np.array(
        [
            fft.rfft2(plane.histograms(scene.zones[view], scene.clipped[view]).astype(np.float32))
            for scene, view in views
        ]
    )
    places = np.repeat(plane.place(lights), len(views) // len(scenes), axis=0)
    targets = np.zeros((len(spectra), BINS, BINS), np.float32)
    for bins, shares in zip(*spread(places), strict=True):
        targets[np.arange(len(spectra)), bins // BINS, bins % BINS] = shares
    scales = np.array(
        [_scale(*_FILTER_PENALTY)] * HISTOGRAMS + [_scale(*_BIAS_PENALTY)], np.float32
    )

    def weights(variables: np.ndarray) -> np.ndarray:
        return fft.rfft2(variables.reshape(-1, BINS, BINS).astype(np.float32)) * scales

    def loss(variables: np.ndarray) -> tuple[float, np.ndarray]:
        own = weights(variables)
        scores = fft.irfft2(sum(spectra[:, at] * own[at] for at in range(HISTOGRAMS)) + own[-1])
        scores -= scores.max(axis=(1, 2), keepdims=True)
        # The floor keeps denormal numbers, which are slow, out of the transform.
        odds = np.exp(np.maximum(scores, -40))
        totals = odds.sum(axis=(1, 2), keepdims=True)
        surprise = np.log(totals).sum(dtype=float) - (targets * scores).sum(dtype=float)
        errors = fft.rfft2(odds / totals - targets).conj()
        slopes = [(spectra[:, at] * errors).sum(axis=0) for at in range(HISTOGRAMS)]
        slope = fft.irfft2(np.conj([*slopes, errors.sum(axis=0)]) * scales).ravel()
        return _VIEW_WEIGHT * surprise + variables @ variables / 2, _VIEW_WEIGHT * slope + variables

    start = np.zeros((HISTOGRAMS + 1) * BINS**2)
    fit = optimize.minimize(
        loss, start, jac=True, method="L-BFGS-B", options={"maxiter": _ITERATIONS}
    )
    maps = fft.irfft2(weights(fit.x)).astype(float)
    return LearnedModel(scenes[0].colors, plane, maps[:-1], maps[-1])


def _views(rows: int, columns: int) -> list[tuple[slice, slice]]:
    """Return a scene whole, and without a third on each side: other pictures under its light."""
    down, across, whole = rows // 3, columns // 3, slice(None)
    return [
        (whole, whole),
        *((part, whole) for part in (slice(down, None), slice(rows - down))),
        *((whole, part) for part in (slice(across, None), slice(columns - across))),
    ]


def _plane_of(lights: np.ndarray) -> ChromaPlane:
    chroma = log_chroma(lights)
    basis = linalg.null_space(np.ones((1, lights.shape[1])))
    offsets = (chroma - chroma.mean(axis=0)) @ basis
    axes = (basis @ np.linalg.eigh(offsets.T @ offsets)[1][:, :-3:-1]).T
    # The middle of the range, and not the mean, leaves the most room for rare lights.
    places = (chroma - chroma.mean(axis=0)) @ axes.T
    return ChromaPlane(
        chroma.mean(axis=0) + (places.min(axis=0) + places.max(axis=0)) / 2 @ axes, axes
    )


def _scale(slope: float, size: float) -> np.ndarray:
    """Return the factor for each frequency that turns the penalty into a plain sum of squares."""
    waves = (2 * np.sin(np.pi * np.arange(BINS) / BINS)) ** 2
    return 1 / np.sqrt(slope * (waves[:, None] + waves[: BINS // 2 + 1]) + size)

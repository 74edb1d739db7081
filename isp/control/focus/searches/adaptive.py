"""A search for a lens that nothing is known of, which learns the blur's scale from its frames.

A small tile of the window holds about one depth, so its gradient energy has one peak. All the
tiles' peaks are equally wide, since one lens blurs them all. A few frames therefore give that
width, and with it each tile's depth and the whole window's curve, which may have several peaks.
"""

from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.special import logsumexp, ndtri, softmax

from isp.control.focus.probe import Probe
from isp.control.focus.searches import SEARCHES
from isp.control.focus.searches.bayesian import covariance, tile_energies

# Depths and half widths are in shares of the range. Noise puts a floor under a tile's energy.
_DEPTHS = np.linspace(-0.1, 1.1, 73)
_WIDTHS = np.geomspace(0.015, 0.5, 10)
_FLOORS = np.array([0.001, 0.008, 0.04, 0.15, 0.5])
_SCATTERS = np.array([0.05, 0.1, 0.2, 0.4])
_CURVES = 96
_FIRST_LOOKS = (1 / 6, 1 / 2, 5 / 6)
# Shake and changing light make single frames sharper or softer than their neighbours.
_ROUGHNESS = 0.02
_WORTHWHILE_GAIN = 0.04


def _peak(offsets: np.ndarray, width: np.ndarray, floor: np.ndarray) -> np.ndarray:
    return 1 / (1 + (offsets / width) ** 2) + floor


def _likely_curves(places: np.ndarray, seen: list[int], tiles: np.ndarray) -> np.ndarray:
    """Draw (curves, places) logarithms of the window's energy, from its (frames, tiles) parts."""
    random, logs = np.random.default_rng(0), np.log(tiles).T
    offsets = places[seen] - _DEPTHS[:, None, None]
    shapes = np.log(_peak(offsets, _WIDTHS[:, None, None, None], _FLOORS[:, None]))
    residuals = logs[:, None, None, None] - shapes
    heights, squares = residuals.mean(axis=-1), residuals.var(axis=-1) * len(seen)
    # The axes are scatter, tile, width, depth and floor. One odd frame costs a tile little.
    scatter = _SCATTERS[:, None, None, None, None]
    fit = -(len(seen) + 3) / 2 * np.log1p(squares / (4 * scatter**2))
    fit -= (len(seen) - 1) * np.log(scatter)
    # No tile is likely to peak far above the most that any has shown.
    fit -= np.maximum(heights - logs.max(), 0)
    weights = tiles.max(axis=0) / tiles.max(axis=0).sum()
    # Neighbouring tiles are alike, so together they count as a few.
    evidence = 6 * np.einsum("t,stw->sw", weights, logsumexp(fit, axis=(3, 4)))
    chosen = random.choice(evidence.size, _CURVES, p=softmax(evidence).ravel())
    curves, every = [], np.arange(len(logs))
    for scatter_at, width_at in zip(*np.unravel_index(chosen, evidence.shape), strict=True):
        odds = softmax(fit[scatter_at, :, width_at].reshape(len(logs), -1), axis=1).cumsum(axis=1)
        # Tiles err together, so all take the same quantile of their depths.
        depth_at, floor_at = np.divmod((odds > random.random()).argmax(axis=1), _FLOORS.size)
        peaks = _peak(places - _DEPTHS[depth_at, None], _WIDTHS[width_at], _FLOORS[floor_at, None])
        curves.append(np.log(np.exp(heights[every, width_at, depth_at, floor_at]) @ peaks))
    return np.array(curves)


def _leads(
    places: np.ndarray, seen: list[int], tiles: np.ndarray, totals: np.ndarray
) -> np.ndarray:
    """Return by how much each place beats the best frame so far, on each likely curve."""
    curves = _likely_curves(places, seen, tiles)
    # What the model misses at the frames is spread between them, and is as large again elsewhere.
    missed = np.log(totals) - curves[:, seen]
    level = missed.mean(axis=1, keepdims=True)
    between = covariance(places, places[seen], 0.12)
    blend = between @ np.linalg.inv(between[seen] + 1e-6 * np.eye(len(seen)))
    unknown = np.sqrt(np.maximum(1 - (blend * between).sum(axis=1), 0))
    spread = np.hypot(unknown * missed.std(axis=1, keepdims=True), _ROUGHNESS)
    normals = ndtri((np.arange(_CURVES)[:, None] + 0.5) / _CURVES)
    leads = curves + level + (missed - level) @ blend.T + spread * normals - np.log(totals.max())
    leads[:, seen] = 0
    return leads


@SEARCHES.register
def adaptive(lens: Probe, *, frames: Annotated[int, Field(ge=4, le=200)] = 14) -> float:
    """Learn the blur's scale and each tile's depth, and look where they put the sharpest frame.

    It stops once a clearly sharper frame is unlikely, or after `frames`.
    """
    positions = np.array(sorted({*lens.positions(), lens.start}))
    if positions.size < 2:
        return lens.start
    places = (positions - lens.minimum) / (lens.maximum - lens.minimum)
    values: dict[int, float] = {}
    tiles = []

    def look(index: int) -> None:
        view = lens.look(positions[index])
        values[index] = view.sharpness
        tiles.append(tile_energies(view))

    look(start := int(np.searchsorted(positions, lens.start)))
    for place in sorted(_FIRST_LOOKS, key=lambda place: abs(place - places[start])):
        index = int(np.abs(places - place).argmin())
        if np.abs(places[list(values)] - places[index]).min() > 0.12:
            look(index)
    while len(values) < min(frames, positions.size):
        totals = np.array(list(values.values()))
        if totals.min() <= 0:
            totals += 0.02 * np.ptp(totals) + 1e-20 - totals.min()
        leads = _leads(places, list(values), np.array(tiles), totals)
        gain = np.clip(leads, 0, 1).mean(axis=0)
        gain[list(values)] = -1
        if (leads > _WORTHWHILE_GAIN).mean(axis=0).max() < 0.06:
            break
        look(int(gain.argmax()))
    best = max(values, key=values.__getitem__)
    # A peak is claimed only between two frames.
    for end in (0, positions.size - 1):
        if best == (max if end else min)(values) and abs(places[end] - places[best]) > 0.1:
            look((best + end + (end > 0)) // 2)
    return float(positions[max(values, key=values.__getitem__)])

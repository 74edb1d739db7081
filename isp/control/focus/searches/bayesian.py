"""A search for any lens and any curve: model the sharpness, and look where it may be highest.

A window over several depths has a curve with several peaks, but a small tile of it usually has one.
So the logarithm of each tile's curve is a Gaussian process of its own. Their sum can show a peak
between two frames where the window's own values show none.
"""

import math
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.special import ndtr

from isp.control.focus.measures import sobel
from isp.control.focus.probe import Probe, View
from isp.control.focus.searches import SEARCHES
from isp.control.focus.tiles import tile_means

_FIRST_LOOKS = 4
_CORRELATION_LENGTH = 0.16
# Shake and changing light make single frames sharper or softer than their neighbours.
_ROUGHNESS = 0.05
_WORTHWHILE_GAIN = 0.03
_EXTRA_LOOKS = 5


def tile_energies(view: View) -> np.ndarray:
    """Return the gradient energy of each of the windows' tiles."""
    energies = (sum(part * part for part in sobel(plane, 1)) for plane in view.planes)
    tiles = np.concatenate([tile_means(np.asarray(energy)) for energy in energies]) + 1e-12
    return tiles if tiles.size else np.ones(1)


def covariance(first: np.ndarray, second: np.ndarray, length: float) -> np.ndarray:
    """Matérn 3/2: smooth enough to carry a slope on, rough enough for a pointed peak."""
    distance = math.sqrt(3) * np.abs(first[:, None] - second) / length
    return (1 + distance) * np.exp(-distance)


def _prospects(count: int, seen: np.ndarray, tiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each position's chance of beating the best so far, and its expected gain."""
    places, logs = np.linspace(0, 1, count), np.log(tiles)
    length = max(_CORRELATION_LENGTH, 2 / count)
    inverse = np.linalg.inv(
        covariance(places[seen], places[seen], length) + 1e-5 * np.eye(seen.size)
    )
    between = covariance(places, places[seen], length)
    # The search looks mostly near peaks, so the rest of a curve lies below the mean of its looks.
    base = logs.mean(axis=0) - logs.std(axis=0)
    expected = np.exp(base + between @ inverse @ (logs - base))
    swing = np.sqrt(((logs - base) * (inverse @ (logs - base))).sum(axis=0) / max(seen.size - 1, 1))
    unknown = np.sqrt(np.maximum(1 - (between @ inverse * between).sum(axis=1), 0))
    total = expected.sum(axis=1)
    spread = np.hypot(unknown * (expected @ swing) / total, _ROUGHNESS)
    lead = (np.log(total / tiles.sum(axis=1).max()) - _WORTHWHILE_GAIN) / spread
    chance = ndtr(lead)
    gain = spread * (lead * chance + np.exp(-(lead**2) / 2) / math.sqrt(2 * math.pi))
    chance[seen], gain[seen] = 0, -1
    return chance, gain


@SEARCHES.register
def bayesian(lens: Probe, *, frames: Annotated[int, Field(ge=5, le=200)] = 11) -> float:
    """Look where a model of the curve expects the most gain; copes with several peaks.

    It stops once a better position is unlikely, and asks for better odds as it nears `frames`.
    """
    places = np.array(sorted({*lens.positions(), lens.start}))
    values: dict[int, float] = {}
    shares = []

    def look(index: int) -> None:
        view = lens.look(places[index])
        values[index] = view.sharpness
        energies = tile_energies(view)
        shares.append(energies / energies.sum())

    start, last = int(np.searchsorted(places, lens.start)), places.size - 1
    look(start)
    spread = (np.arange(_FIRST_LOOKS) + 0.5) / _FIRST_LOOKS * last
    for index in sorted(spread, key=lambda index: abs(index - start)):
        if min(abs(round(index) - seen) for seen in values) > 0.45 * last / _FIRST_LOOKS:
            look(round(index))
    while len(values) < min(frames + _EXTRA_LOOKS, places.size):
        totals = np.array(list(values.values()))
        if totals.min() <= 0:
            totals += 0.02 * np.ptp(totals) + 1e-20 - totals.min()
        chance, gain = _prospects(places.size, np.array(list(values)), totals[:, None] * shares)
        if chance.max() < np.interp(len(values) - frames, (-2, -1, 0), (0.01, 0.15, 0.4)):
            break
        look(int(gain.argmax()))
    return float(places[max(values, key=values.__getitem__)])

"""Focus on lamps. A clipped lamp keeps its level as it blurs, so contrast grows out of focus.

Its size still tells: it is least in focus, and grows alike to either side.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from isp.control.cells import flat_counts
from isp.control.window import Window
from isp.frame import RawFrame

_LEAST_SHARE = 0.5
# A lamp's size is `sharp × (1 + growth × diameter ** power)`, with each of the three unknown.
_GROWTH = np.geomspace(0.015, 1.0, 36)[:, None, None]
_POWERS = np.array([1.35, 1.8])[:, None]
_USUAL_SIZE, _LEAST_SIZE = 0.65, 0.45
# A disc this many samples wide adds about that much to a point's size.
_WIDE_DISC, _WIDE_DISC_SIZE = 6.0, 2.0


def shows_lamps(frame: RawFrame, windows: Sequence[Window], planes: Sequence[np.ndarray]) -> bool:
    """Tell whether clipped spots on a darker ground make up much of the windows' contrast."""
    counts = flat_counts(frame)
    level = 0.95 * np.min(frame.white_level if frame.clip_level is None else frame.clip_level)
    inside = total = 0.0
    for window, plane in zip(windows, planes, strict=False):
        clipped = counts[window.box(counts.shape, 32).slices] >= level
        energy = (plane - np.median(plane)) ** 2
        total += float(energy.sum())
        if clipped.any() and np.median(plane) < 0.5:
            # A clipped sample with no other near it is a defect.
            clipped &= ndimage.uniform_filter(clipped.astype(np.float32), 5) > 1.5 / 25
            places = (
                at * cells // samples
                for at, cells, samples in zip(
                    np.nonzero(clipped), plane.shape, clipped.shape, strict=True
                )
            )
            lit = np.zeros(plane.shape, bool)
            lit[tuple(places)] = True
            inside += float(energy[lit].sum())
    return inside > _LEAST_SHARE * total


def spot_size(planes: Sequence[np.ndarray]) -> float:
    """Return the bright spots' energy over that of their edges, which grows with their diameter.

    It does not depend on their number, but noise makes it fall again for wide, faint discs.
    """
    energy = edges = 1e-12
    for plane in planes:
        if min(plane.shape) < 2:
            continue
        # The median step between neighbours is about the noise's standard deviation.
        noise = float(np.median(np.abs(np.diff(plane, axis=1))))
        ground = float(np.percentile(plane, 25))
        spots = np.maximum(plane - ground - min(4 * noise, 0.3 * (plane.max() - ground)), 0)
        edges += sum(float((np.diff(spots, axis=axis) ** 2).sum()) for axis in (0, 1))
        energy += float((spots**2).sum()) + 0.3 * noise**2 * plane.size
    return min(energy / edges, 100.0)


def size_misfit(
    sizes: np.ndarray, areas: np.ndarray, diameters: np.ndarray, doubt: np.ndarray
) -> np.ndarray:
    """Return χ² for each trial, from the lamps' sizes and the (trials, frames) blur diameters."""
    # A size under that of a frame whose lamps cover less is mostly noise.
    largest = np.where(areas[:, None] >= areas, sizes, 0).max(axis=1)
    sizes, noisy = largest, 2 * np.maximum(np.log(largest / sizes) - 0.05, 0)
    # Large discs overlap and leave the window, so they say less.
    overlap = 0.035 * np.log1p(sizes) ** 2
    cost, fitted = _fit(sizes, diameters, overlap, doubt + noisy)
    gained = np.exp(fitted) * _GROWTH[..., 0] * _WIDE_DISC ** _POWERS[:, 0]
    cost += 5 * np.log1p((np.log(gained / _WIDE_DISC_SIZE) / 0.22) ** 2 / 4)
    cost += ((fitted - np.log(_USUAL_SIZE)) / 0.8) ** 2
    cost += (np.minimum(fitted - np.log(_LEAST_SIZE), 0) / 0.1) ** 2
    # The area has no scale of its own, but it is the surer guide close to the focus.
    return cost.min(axis=(1, 2)) + _fit(areas, diameters, overlap, doubt)[0].min(axis=(1, 2))


def _fit(
    values: np.ndarray, diameters: np.ndarray, overlap: np.ndarray, doubt: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return χ² and the logarithm of the value in focus, for each trial, growth and power."""
    error = np.hypot(0.02 + 0.025 * np.log(values / values.min()) + overlap, doubt)
    sharp = np.log(values / (1 + _GROWTH * diameters[:, None, None] ** _POWERS))
    fitted = np.average(sharp, axis=-1, weights=error**-2)
    return 5 * np.log1p(((sharp - fitted[..., None]) / error) ** 2 / 4).sum(axis=-1), fitted

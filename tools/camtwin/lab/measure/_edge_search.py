"""Finding a slanted edge in a larger picture."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from camtwin.lab.measure._edge import SMALLEST_SIDE
from camtwin.lab.measure._linear import Linear
from isp.metadata import Box

_SEARCH_SIDE = 900
_MOST_SEGMENTS = 24
_LONGEST_PIXELS = 300
_SHORTEST_PIXELS = 32
_REACHES_PIXELS = (48, 30, 20, 14)


def edge_regions(picture: Linear) -> Iterator[Box]:
    """Yield rectangles around long, straight, slanted edges: central and contrasty ones first."""
    factor = picture.bin_factor(_SEARCH_SIDE)
    if min(picture.shape) < 8 * factor:
        return
    brightness = np.sqrt(np.maximum(picture.binned(factor) @ picture.weights, 0))
    rows, columns = picture.shape
    for middle, along, length, width in _segments(brightness):
        y, x = (middle + 0.5) * factor
        major = int(np.abs(along).argmax())
        slope = abs(along[1 - major] / along[major])
        extent = 0.8 * length * factor * abs(along[major])
        for reach in (max(_REACHES_PIXELS[0], 4 * width * factor), *_REACHES_PIXELS[1:]):
            long = min(extent, _LONGEST_PIXELS, 2 * reach / max(slope, 0.4))
            sides = long / 2, reach + long * slope / 4
            down, across = sides if major == 0 else sides[::-1]
            top, left = max(0, round(y - down)), max(0, round(x - across))
            bottom, right = min(rows, round(y + down)), min(columns, round(x + across))
            if long >= _SHORTEST_PIXELS and min(bottom - top, right - left) >= SMALLEST_SIDE:
                yield Box(top, left, bottom - top, right - left)


def _segments(brightness: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, float, float]]:
    """Return (middle, unit direction, length, width) of runs with one gradient direction."""
    down, across = (ndimage.gaussian_filter(brightness, 1.5, order) for order in ((1, 0), (0, 1)))
    magnitude, angle = np.hypot(down, across), np.arctan2(down, across)
    strong = magnitude > np.maximum(
        0.5 * ndimage.maximum_filter(magnitude, 9),
        max(3 * np.median(magnitude), 0.1 * np.percentile(magnitude, 99.9)),
    )
    size = np.array(brightness.shape)
    found = []
    # Sectors overlap by half, so that no edge lies on the boundary of all.
    for sector in np.arange(16) * math.pi / 8:
        labels, _ = ndimage.label(strong & (np.cos(angle - sector) > math.cos(math.pi / 8)))
        areas = np.bincount(labels.ravel())[1:]
        boxes = ndimage.find_objects(labels)
        for index in np.argsort(-areas)[:_MOST_SEGMENTS]:
            if areas[index] < 2 * SMALLEST_SIDE:
                break
            box = boxes[index]
            inside = labels[box] == index + 1
            points = np.argwhere(inside) + np.array([box[0].start, box[1].start])
            variances, axes = np.linalg.eigh(np.cov(points.T))
            width, length = np.sqrt(12 * np.maximum(variances, 0))
            slant = math.degrees(math.asin(np.abs(axes[:, 1]).min()))
            if length < 3 * width or slant < 1.5:
                continue
            middle = points.mean(axis=0)
            off_center = np.linalg.norm(middle - size / 2) / np.linalg.norm(size / 2)
            score = min(length, 0.15 * size.max()) * math.sqrt(magnitude[box][inside].mean())
            score *= (1 if 2.5 < slant < 42 else 0.1) / (1 + 8 * off_center)
            found.append((score, (middle, axes[:, 1], float(length), float(width))))
    segments: list[tuple[np.ndarray, np.ndarray, float, float]] = []
    for _, segment in sorted(found, key=lambda item: -item[0]):
        if all(np.abs(segment[0] - other[0]).max() > 2 for other in segments):
            segments.append(segment)
    return segments[:_MOST_SEGMENTS]

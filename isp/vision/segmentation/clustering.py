"""Segments as clusters of pixels: k-means, mean shift and the normalised cut."""

from typing import Annotated

import numpy as np
import scipy
import skimage

from isp.engine.jit import kernel
from isp.engine.threads import for_strips
from isp.vision.framework.operation import operation
from isp.vision.framework.options import between
from isp.vision.framework.scaling import enlarged, reduced, region_means, region_sums
from isp.vision.measure.properties import touching
from isp.vision.segmentation.merging import GROUP, MinArea, merged, pixel_labels

_KMEANS_SAMPLES = 20_000
_WORKING_PIXELS = 250_000
_SHIFTS = 10
# With links of next to no weight, the cheapest cuts would all be around specks.
_WEAKEST_LINK = 0.02


@operation(GROUP, "color", "labels", cost=lambda options: 50 + 4 * options.k)
def kmeans(
    image: np.ndarray,
    *,
    k: Annotated[int, between(1, 256, "The number of clusters.")] = 4,
    spatial: Annotated[float, between(0, 100, "What the long side counts as in colour.")] = 0.0,
    seed: Annotated[int, between(0, 2**32 - 1, "The same seed gives the same clusters.")] = 0,
) -> np.ndarray:
    """Cluster pixels by colour, and by position if asked. Labels rise with brightness."""
    shape = image.shape[:2]
    features = image.reshape(shape[0] * shape[1], -1)
    channels = features.shape[1]
    if spatial:
        places = np.indices(shape, np.float32).reshape(2, -1).T * (spatial / max(shape))
        features = np.hstack([features, places])
    random = np.random.default_rng(seed)
    chosen = random.choice(len(features), min(len(features), _KMEANS_SAMPLES), replace=False)
    sample = features[chosen].astype(float)
    k = min(k, len(np.unique(sample, axis=0)))
    if k == 1:
        return np.ones(shape)
    tries = [scipy.cluster.vq.kmeans(sample, _spread_out(sample, k, random)) for _ in range(3)]
    centers = min(tries, key=lambda attempt: attempt[1])[0]
    centers = centers[np.argsort(centers[:, :channels].sum(axis=1))]
    return scipy.spatial.KDTree(centers).query(features)[1].reshape(shape) + 1


def _spread_out(sample: np.ndarray, k: int, random: np.random.Generator) -> np.ndarray:
    """Choose starting centres by k-means++; SciPy's own way takes time in k squared."""
    centers, gaps = [], np.full(len(sample), 1e30)
    for _ in range(k):
        centers.append(sample[random.choice(len(sample), p=gaps / gaps.sum())])
        gaps = np.minimum(gaps, ((sample - centers[-1]) ** 2).sum(axis=1))
    return np.array(centers)


def color_modes(image: np.ndarray, radius: int, bandwidth: float) -> np.ndarray:
    """Return the RGB colour of the mode of density that each pixel climbs to."""
    colors = np.ascontiguousarray(np.broadcast_to(np.atleast_3d(image), (*image.shape[:2], 3)))
    planes, modes = np.moveaxis(colors, 2, 0).copy(), np.empty(colors.shape, np.float32)
    limit = np.float32(3 * bandwidth**2)
    for_strips(
        lambda top, end: _climb(planes, radius, limit, top, end, modes), len(modes), height=16
    )
    return modes


@kernel
def _climb(
    planes: np.ndarray, radius: int, limit: np.float32, top: int, end: int, modes: np.ndarray
) -> None:
    rows, columns = planes.shape[1:]
    for row in range(top, end):
        for column in range(columns):
            y, x = row, column
            red, green, blue = planes[0, y, x], planes[1, y, x], planes[2, y, x]
            for _ in range(_SHIFTS):
                count = reds = greens = blues = downs = rights = np.float32(0)
                for v in range(max(0, y - radius), min(rows, y + radius + 1)):
                    for u in range(max(0, x - radius), min(columns, x + radius + 1)):
                        r, g, b = (
                            planes[0, v, u] - red,
                            planes[1, v, u] - green,
                            planes[2, v, u] - blue,
                        )
                        inside = np.float32(r * r + g * g + b * b <= limit)
                        count += inside
                        reds, greens, blues = (
                            reds + inside * r,
                            greens + inside * g,
                            blues + inside * b,
                        )
                        downs += inside * np.float32(v - y)
                        rights += inside * np.float32(u - x)
                if count == 0:
                    break
                r, g, b = reds / count, greens / count, blues / count
                red, green, blue = red + r, green + g, blue + b
                down, right = round(downs / count), round(rights / count)
                y, x = y + down, x + right
                if down == 0 and right == 0 and r * r + g * g + b * b < limit * 1e-3:
                    break
            modes[row, column, 0], modes[row, column, 1], modes[row, column, 2] = red, green, blue


@operation(GROUP, "color", "labels", cost=lambda _: 200)
def mean_shift(
    image: np.ndarray,
    *,
    radius: Annotated[int, between(1, 32, "The window's reach, in pixels of the copy.")] = 6,
    bandwidth: Annotated[float, between(0.001, 1, "The window's reach in colour.")] = 0.08,
    min_area: MinArea = None,
) -> np.ndarray:
    """Group the pixels that climb to one mode of colour density, on a copy of at most 0.25 MP."""
    small, factor = reduced(image, _WORKING_PIXELS)
    modes = color_modes(small, radius, bandwidth)
    smallest = min_area and max(1, min_area // factor**2)
    labels = merged(pixel_labels(modes), modes, bandwidth * 0.75, smallest)
    return enlarged(labels, small, image, factor)


@operation(GROUP, "color", "labels", cost=lambda _: 200)
def normalized_cut(
    image: np.ndarray,
    *,
    regions: Annotated[int, between(1, 200, "How many regions to cut it into.")] = 8,
    bandwidth: Annotated[float, between(0.001, 1, "The difference that loosens a link.")] = 0.06,
    superpixels: Annotated[int, between(2, 2000, "About how many nodes the graph has.")] = 500,
) -> np.ndarray:
    """Cut a graph of superpixels in two again and again, where that costs least (Shi and Malik)."""
    small, factor = reduced(image, _WORKING_PIXELS)
    nodes = skimage.segmentation.slic(
        np.atleast_3d(small), superpixels, 0.15, sigma=0.5, convert2lab=False, start_label=0
    )
    colors = region_means(region_sums(nodes, small))
    first, second = touching(nodes)
    gaps = ((colors[first] - colors[second]) ** 2).mean(axis=1)
    weights = np.zeros((len(colors), len(colors)))
    np.add.at(weights, (first, second), np.exp(-gaps / bandwidth**2) + _WEAKEST_LINK)
    weights += weights.T
    # Links within a superpixel count too, or cutting off a single one would be nearly free.
    weights[np.diag_indices_from(weights)] = np.sqrt(np.bincount(nodes.ravel()))
    parts = [_best_cut(weights, np.arange(len(colors)))]
    while len(parts) < regions and np.isfinite(min(part[0] for part in parts)):
        _, members, side = parts.pop(int(np.argmin([part[0] for part in parts])))
        parts += [_best_cut(weights, members[side]), _best_cut(weights, members[~side])]
    owner = np.zeros(len(colors), np.int32)
    for label, (_, members, _) in enumerate(parts, 1):
        owner[members] = label
    return enlarged(owner[nodes], small, image, factor)


def _best_cut(weights: np.ndarray, members: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the cost of the best cut along the second eigenvector, the members, and one side."""
    if len(members) < 2:
        return np.inf, members, np.ones(len(members), bool)
    links = weights[np.ix_(members, members)]
    degrees = links.sum(axis=1)
    scale = 1 / np.sqrt(degrees)
    second = [len(members) - 2] * 2
    vector = scipy.linalg.eigh(links * scale * scale[:, None], subset_by_index=second)[1][:, 0]
    order = np.argsort(vector * scale)
    volume = degrees[order].cumsum()[:-1]
    within = links[np.ix_(order, order)].cumsum(axis=0).cumsum(axis=1).diagonal()[:-1]
    costs = (volume - within) * (1 / volume + 1 / (degrees.sum() - volume))
    return costs.min(), members[order], np.arange(len(members)) <= costs.argmin()

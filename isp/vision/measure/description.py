"""Describing regions. These take labels or a mask; a picture is first split by Otsu's method."""

from itertools import pairwise
from typing import Annotated, Literal

import numpy as np
import scipy
import skimage

from isp.engine.jit import kernel
from isp.vision.edges.gradients import RING
from isp.vision.framework.arrays import components
from isp.vision.framework.operation import found, operation
from isp.vision.framework.options import Connectivity, about, between
from isp.vision.framework.outcome import Outcome
from isp.vision.measure.properties import numbered, records, region_table, touching

_GROUP = "Description"

MinArea = Annotated[int, between(1, 1e9, "Regions of fewer pixels become background.")]


def _without_small(labels: np.ndarray, min_area: int) -> np.ndarray:
    index = numbered(labels)[1]
    return labels * (np.bincount(index.ravel()) >= min_area)[index]


@operation(_GROUP, "mask", "labels")
def label(
    image: np.ndarray, *, connectivity: Connectivity = 8, min_area: MinArea = 1
) -> np.ndarray:
    """Number the connected parts of a mask from 1, in reading order."""
    return numbered(_without_small(components(image, connectivity), min_area))[1]


@operation(_GROUP, "labels", "features", cost=lambda _: 300)
def regions(image: np.ndarray, *, min_area: MinArea = 1) -> Outcome:
    """Measure each region: area, centroid, box, perimeter, axes, eccentricity and angle."""
    labels = _without_small(image, min_area)
    return found(labels, regions=region_table(labels))


@operation(_GROUP, "labels", "features", cost=lambda _: 400)
def region_graph(image: np.ndarray) -> Outcome:
    """List the regions, and as `links` those that touch, with the length of their border."""
    first, second = touching(image)
    low, high = np.minimum(first, second).astype(np.int64), np.maximum(first, second)
    keys, lengths = np.unique((low << 32 | high)[low > 0], return_counts=True)
    links = records(labels=np.stack([keys >> 32, keys & 0xFFFFFFFF], axis=1), border=lengths)
    return found(image, regions=region_table(image), links=links)


@operation(_GROUP, "labels", "features", cost=lambda _: 200)
def chain_code(image: np.ndarray, *, min_area: MinArea = 1) -> Outcome:
    """Trace each outer border clockwise as a Freeman code: 0 is right, 2 up, 4 left and 6 down."""
    labels = _without_small(image, min_area)
    parts = skimage.measure.label(labels).astype(np.int32)
    starts, codes = border_codes(parts)
    chains = records(label=labels[tuple(starts.T)], start=starts)
    return found(labels, chains=[a | {"code": b} for a, b in zip(chains, codes, strict=True)])


def border_codes(parts: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Return the first pixel and the code of connected parts numbered from 1 in reading order."""
    padded = np.pad(parts, 1)
    starts, ends = np.zeros((2, int(parts.max())), np.int64)
    # A border passes through a pixel four times at most.
    text = np.empty(4 * np.count_nonzero(parts), np.uint8)
    _trace(padded.ravel(), RING @ [padded.shape[1], 1], starts, ends, text)
    whole = text[: ends.max(initial=0)].tobytes().decode()
    codes = [whole[first:end] for first, end in pairwise([0, *ends.tolist()])]
    return np.stack(np.divmod(starts, padded.shape[1]), axis=1) - 1, codes


@kernel
def _trace(
    parts: np.ndarray, offsets: np.ndarray, starts: np.ndarray, ends: np.ndarray, text: np.ndarray
) -> None:
    traced = length = 0
    for start in range(len(parts)):
        if parts[start] != traced + 1:
            continue
        place, heading, first_step = start, 7, -1
        while True:
            # Look left of the last step first, then turn clockwise to the next pixel of the part.
            step = -1
            for turn in range(8):
                candidate = (heading + 1 + heading % 2 - turn) % 8
                if parts[place + offsets[candidate]] == traced + 1:
                    step = candidate
                    break
            if step < 0 or (place == start and step == first_step):
                break
            first_step = step if first_step < 0 else first_step
            text[length] = 48 + step
            length += 1
            place, heading = place + offsets[step], step
        starts[traced], ends[traced] = start, length
        traced += 1


@operation(_GROUP, "mask", "response", cost=lambda _: 150)
def distance(
    image: np.ndarray,
    *,
    metric: Annotated[
        Literal["euclidean", "city_block", "chessboard"], about("How distance is measured.")
    ] = "euclidean",
) -> np.ndarray:
    """Give each object pixel its distance to the background; without any, to the outside."""
    if image.all():
        return distance(np.pad(image, 1), metric=metric)[1:-1, 1:-1]
    if metric == "euclidean":
        return scipy.ndimage.distance_transform_edt(image)
    return scipy.ndimage.distance_transform_cdt(image, metric.replace("city_block", "taxicab"))

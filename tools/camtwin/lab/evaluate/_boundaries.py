"""Scoring an edge map against drawn boundaries, by the protocol of the Berkeley benchmark.

Martin, Fowlkes and Malik (2004); Arbeláez, Maire, Fowlkes and Malik (2011).
"""

import math
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
from scipy.io import loadmat
from skimage.morphology import thin

from isp.engine.jit import kernel
from isp.errors import InputError
from isp.files import check_input
from isp.io import read_picture

# Of the picture's diagonal.
TOLERANCE = 0.0075


def read_boundaries(path: Path) -> list[np.ndarray]:
    """Read one mask for each person who drew, from a BSDS500 MAT file or from one picture."""
    if path.suffix.lower() != ".mat":
        drawing = np.atleast_3d(read_picture(path)).max(axis=2)
        marked = drawing > drawing.max() / 2
        # Lines are the smaller part, whether they are white on black or black on white.
        return [thin(~marked if marked.mean() > 0.5 else marked)]
    check_input(path)
    try:
        cells = loadmat(path, variable_names=["groundTruth"])["groundTruth"].ravel()
        masks = [np.asarray(cell["Boundaries"].item()) != 0 for cell in cells]
    except Exception:
        # SciPy's reader raises a dozen kinds of error on a damaged file.
        masks = []
    if not masks or any(mask.ndim != 2 for mask in masks):
        raise InputError(
            f"{path}: not BSDS ground truth: expected a MAT file (version 7 or older) "
            "with a cell array groundTruth of structures that hold Boundaries"
        )
    return masks


def count_matches(edges: np.ndarray, truths: Sequence[np.ndarray]) -> list[int]:
    """Return (true pixels found, true pixels, detections that are right, detections).

    Each drawing is matched one to one, so a thick or doubled edge gains nothing. A detection is
    right if it is matched in any drawing, and recall counts all the drawings.
    """
    if any(truth.shape != edges.shape for truth in truths):
        raise InputError("the edge map and its ground truth must have one size")
    edges = thin(edges)
    offsets = _offsets(TOLERANCE * math.hypot(*edges.shape))
    margin, detections = int(np.abs(offsets).max()), int(edges.sum())
    numbers = np.full(edges.shape, -1, np.int32)
    numbers[edges] = np.arange(detections)
    numbers = np.pad(numbers, margin, constant_values=-1)
    steps = offsets @ np.array([edges.shape[1] + 2 * margin, 1])
    right = np.zeros(detections, bool)
    found = 0
    for truth in truths:
        partners = np.full(detections, -1, np.int64)
        _match(numbers.ravel(), np.flatnonzero(np.pad(truth, margin)), steps, partners)
        right |= partners >= 0
        found += int((partners >= 0).sum())
    return [found, sum(int(truth.sum()) for truth in truths), int(right.sum()), detections]


@kernel
def _match(
    numbers: np.ndarray, places: np.ndarray, steps: np.ndarray, partners: np.ndarray
) -> None:
    """Give as many true pixels (`places`) as possible a detection of their own, near ones first.

    `numbers` is the flat, padded picture of the detections' indices. SciPy's Hopcroft-Karp can take
    minutes on these long, thin graphs, and it ignores distance.
    """
    taken = np.full(len(places), -1)
    for step in steps:
        for pixel in range(len(places)):
            other = numbers[places[pixel] + step]
            if taken[pixel] < 0 and other >= 0 and partners[other] < 0:
                taken[pixel], partners[other] = other, pixel
    # From each pixel left over, search breadth first for a chain of swaps that frees a detection.
    reached_from = np.full(len(partners), -1)
    reached = np.empty(len(partners), np.int64)
    for root in range(len(places)):
        if taken[root] >= 0:
            continue
        pixel, head, tail, free = root, 0, 0, -1
        while free < 0:
            for step in steps:
                other = numbers[places[pixel] + step]
                if other >= 0 and reached_from[other] < 0:
                    reached_from[other], reached[tail] = pixel, other
                    tail += 1
                    if partners[other] < 0:
                        free = other
                        break
            if head == tail:
                break
            pixel = partners[reached[head]]
            head += 1
        # What a failed search has reached can never lead to a free detection, so it stays marked.
        if free < 0:
            continue
        while free >= 0:
            pixel = reached_from[free]
            partners[free] = pixel
            taken[pixel], free = free, taken[pixel]
        for index in range(tail):
            reached_from[reached[index]] = -1


@cache
def _offsets(radius: float) -> np.ndarray:
    """List the steps within a radius, nearest first, which is the order that matching tries."""
    reach = np.arange(-int(radius), int(radius) + 1)
    steps = np.stack(np.meshgrid(reach, reach, indexing="ij"), axis=-1).reshape(-1, 2)
    lengths = np.hypot(*steps.T)
    order = np.argsort(lengths, kind="stable")
    return steps[order[lengths[order] <= radius]]


def recall_and_precision(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Take the flat or (thresholds, 4) results of `count_matches`, or their means."""
    found, true, right, detections = np.reshape(counts, (-1, 4)).T
    return found / np.maximum(true, 1e-9), right / np.maximum(detections, 1e-9)


def f_measures(counts: np.ndarray) -> np.ndarray:
    """Return the harmonic mean of recall and precision at each threshold."""
    recall, precision = recall_and_precision(counts)
    return 2 * recall * precision / np.maximum(recall + precision, 1e-9)


def best_f_measure(counts: np.ndarray) -> float:
    """Return the F-measure at the best threshold."""
    return float(f_measures(counts).max())


def average_precision(counts: np.ndarray) -> float:
    """Return the area under the curve of the best precision at each recall or above."""
    recall, precision = recall_and_precision(counts)
    order = np.argsort(recall)
    envelope = np.maximum.accumulate(precision[order][::-1])[::-1]
    return float(np.diff(recall[order], prepend=0) @ envelope)

"""COCO's mean average precision of boxes."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from isp.errors import InputError

Boxes = Sequence[dict[str, Any]]

_OVERLAPS = np.linspace(0.5, 0.95, 10)
_RECALLS = np.linspace(0, 1, 101)
_MOST_DETECTIONS = 100


def check_boxes(boxes: Any, source: str, *, scored: bool) -> None:
    """Refuse anything but a list of COCO's annotations, or with `scored`, of its results."""
    try:
        rows = [[*box["bbox"], box["score"] if scored else 0] for box in boxes]
        numbers = np.array(rows, float).reshape(len(rows), 5)
        is_valid = isinstance(boxes, list) and np.isfinite(numbers).all()
        is_valid = is_valid and all(isinstance(box["category_id"], int | str) for box in boxes)
        is_valid = is_valid and not any(isinstance(value, str) for row in rows for value in row)
    except (TypeError, KeyError, ValueError):
        is_valid = False
    if not is_valid:
        score = ', "score": 0.9' * scored
        raise InputError(
            f'{source} must be a list of {{"bbox": [left, top, width, height], "category_id": 1'
            f"{score}}}, not {repr(boxes)[:80]}"
        )


def mean_average_precision(predictions: Sequence[Boxes], labels: Sequence[Boxes]) -> float:
    """Return the mean over categories and overlaps of 0.5 to 0.95; 0 if nothing is labelled."""
    scores, outcomes = defaultdict[Any, list[float]](list), defaultdict[Any, list[np.ndarray]](list)
    counts = defaultdict[Any, int](int)
    for detections, truths in zip(predictions, labels, strict=True):
        for truth in truths:
            counts[truth["category_id"]] += not truth.get("iscrowd")
        for category in {box["category_id"] for box in detections}:
            found, wanted = (
                [box for box in boxes if box["category_id"] == category]
                for boxes in (detections, truths)
            )
            found = sorted(found, key=lambda box: -box["score"])[:_MOST_DETECTIONS]
            scores[category] += [box["score"] for box in found]
            outcomes[category] += _match(found, wanted)
    precisions = [
        _average_precision(scores[category], outcomes[category], count)
        for category, count in counts.items()
        if count
    ]
    return float(np.mean(precisions)) if precisions else 0.0


def _match(found: Boxes, wanted: Boxes) -> list[np.ndarray]:
    """Give each detection, at each overlap, 1 for a hit, -1 for a miss and 0 inside a crowd."""
    if not wanted:
        return [np.full(len(_OVERLAPS), -1)] * len(found)
    crowd = np.array([bool(box.get("iscrowd")) for box in wanted])
    true = np.array([box["bbox"] for box in wanted], float)
    free = np.tile(~crowd, (len(_OVERLAPS), 1))
    outcomes = []
    for box in np.array([box["bbox"] for box in found], float):
        ends = np.minimum(box[:2] + box[2:], true[:, :2] + true[:, 2:])
        shared = np.maximum(ends - np.maximum(box[:2], true[:, :2]), 0).prod(axis=1)
        whole = box[2:].prod() + np.where(crowd, 0, true[:, 2:].prod(axis=1) - shared)
        overlap = shared / np.maximum(whole, 1e-12)
        enough = overlap >= _OVERLAPS[:, None]
        candidates = np.where(enough & free, overlap, 0)
        hit = candidates.any(axis=1)
        free[hit, candidates.argmax(axis=1)[hit]] = False
        outcomes.append(np.where(hit, 1, np.where((enough & crowd).any(axis=1), 0, -1)))
    return outcomes


def _average_precision(scores: list[float], outcomes: list[np.ndarray], count: int) -> float:
    if not scores:
        return 0.0
    ordered = np.array(outcomes)[np.argsort(np.negative(scores), kind="stable")].T
    hits = np.cumsum(ordered > 0, axis=1)
    precision = hits / np.maximum(np.cumsum(ordered != 0, axis=1), 1)
    best_from_here = np.maximum.accumulate(precision[:, ::-1], axis=1)[:, ::-1]
    at_recalls = [
        np.append(best, 0)[np.searchsorted(recall, _RECALLS)]
        for best, recall in zip(best_from_here, hits / count, strict=True)
    ]
    return float(np.mean(at_recalls))

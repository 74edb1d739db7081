"""The properties of all labelled regions at once."""

from typing import Any

import numpy as np
import scipy


def records(**columns: np.ndarray) -> list[dict[str, Any]]:
    """Turn columns of equal length into JSON-ready rows."""
    lists = [
        (np.round(values.astype(float), 4) + 0 if values.dtype.kind == "f" else values).tolist()
        for values in columns.values()
    ]
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]


def numbered(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the positive labels in use, and the picture with those renumbered 1, 2, 3, ..."""
    labels = np.maximum(labels, 0)
    if labels.max() > labels.size:  # Too sparse for a look-up table.
        names, index = np.unique(np.append(labels, 0), return_inverse=True)
        return names[1:], index[:-1].reshape(labels.shape).astype(np.int32)
    used = np.bincount(labels.ravel()) > 0
    used[0] = False
    return np.flatnonzero(used), used.cumsum(dtype=np.int32)[labels]


def touching(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the labels on the two sides of every pixel side at which the label changes."""
    first = np.concatenate([labels[:, :-1].ravel(), labels[:-1].ravel()])
    second = np.concatenate([labels[:, 1:].ravel(), labels[1:].ravel()])
    differ = first != second
    return first[differ], second[differ]


def region_table(labels: np.ndarray) -> list[dict[str, Any]]:
    """Measure each region; scikit-image's loop over regions is too slow for many thousands."""
    names, index = numbered(labels)
    if not len(names):
        return []

    def total(owners: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(owners.ravel(), weights, len(names) + 1)[1:]

    rows, columns = np.nonzero(index)
    owners = index[rows, columns]
    area = total(owners)
    row, column = total(owners, rows) / area, total(owners, columns) / area
    up, right = row[owners - 1] - rows, columns - column[owners - 1]
    vertical, horizontal, mixed = (
        total(owners, product) / area for product in (up * up, right * right, up * right)
    )
    spread = np.hypot(horizontal - vertical, 2 * mixed)
    major, minor = (
        np.sqrt(np.maximum(8 * (horizontal + vertical + sign * spread), 0)) for sign in (1, -1)
    )
    padded = np.pad(index, 1)
    straight = sum(total(side) for side in touching(padded))
    diagonals = ((padded[1:, 1:], padded[:-1, :-1]), (padded[1:, :-1], padded[:-1, 1:]))
    slanted = sum(total(one[one != other]) + total(other[one != other]) for one, other in diagonals)
    boxes = [(a.start, b.start, a.stop, b.stop) for a, b in scipy.ndimage.find_objects(index)]
    return records(
        label=names,
        area=area,
        row=row,
        column=column,
        box=np.array(boxes),
        # Crofton's formula over four directions.
        perimeter=np.pi / 8 * (straight + slanted / np.sqrt(2)),
        major_axis=major,
        minor_axis=minor,
        eccentricity=np.sqrt(1 - (minor / np.maximum(major, 1e-12)) ** 2) * (major > 0),
        angle_degrees=np.degrees(np.arctan2(2 * mixed, horizontal - vertical) / 2),
    )

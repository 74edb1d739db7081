"""Segments from what the user points at: markers for a watershed, or a template."""

from typing import Annotated, Literal

import numpy as np
import scipy
import skimage

from isp.errors import InputError, SettingError
from isp.vision.edges.gradients import multispectral_edges
from isp.vision.framework.arrays import components, gray_of, mask_of, smoothed, two_valued
from isp.vision.framework.operation import found, operation
from isp.vision.framework.options import (
    Array,
    Coordinate,
    Points,
    Smoothing,
    about,
    between,
    check_inside,
)
from isp.vision.framework.outcome import Outcome
from isp.vision.framework.scaling import reduced, repeated
from isp.vision.measure.description import distance
from isp.vision.measure.properties import records
from isp.vision.segmentation.merging import GROUP

_MARKER_PIXELS = 500_000


def _marker_labels(markers: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Read labels as they are, a mask's parts, or one label for each colour but black."""
    if markers.shape[:2] != shape:
        raise InputError(f"watershed.markers: its shape is {markers.shape}, the image's {shape}")
    if markers.ndim == 2 and markers.dtype.kind != "i" and two_valued(markers):
        return components(markers != 0)
    if markers.ndim == 2 and markers.dtype.kind != "f":
        return np.maximum(markers, 0).astype(np.int32)
    colors = np.atleast_3d(markers)
    painted = np.asarray(colors.any(axis=2))
    names, index = np.unique(colors[painted], axis=0, return_inverse=True)
    if len(names) < 2:
        return components(painted)
    labels = np.zeros(shape, np.int32)
    labels[painted] = index.ravel() + 1
    return labels


def _basins(height: np.ndarray, depth: float, pixels: int) -> np.ndarray:
    """Label the minima that lie at least `depth` below their lowest pass."""
    small, factor = reduced(height, pixels)
    filled = skimage.morphology.reconstruction(small + np.float64(depth), small, "erosion")
    floors = skimage.morphology.local_minima(filled, allow_borders=True)
    return repeated(components(floors | ~floors.any()), factor, height.shape)


@operation(GROUP, "anything", "labels", cost=lambda _: 1200)
def watershed(
    image: np.ndarray,
    *,
    markers: Annotated[Array, about("Where to flood from: labels, a mask or colours.")] = None,
    seeds: Annotated[Points | None, about("[row, column] of further markers.")] = None,
    depth: Annotated[float, between(0, 1, "Without markers: the shallowest basin.")] = 0.04,
    sigma: Smoothing = 2.0,
    relief: Annotated[
        Literal["gradient", "image"], about("Flood the picture's gradient, or its own values.")
    ] = "gradient",
) -> np.ndarray:
    """Flood from markers until the regions meet. On a mask, it separates touching objects."""
    shape = image.shape[:2]
    objects = mask_of(image) if image.dtype == np.bool_ else None
    if objects is not None:
        height = -smoothed(distance(objects), sigma) * objects
    elif relief == "gradient":
        height = multispectral_edges(image, sigma=sigma)
    else:
        height = smoothed(gray_of(image), sigma)
    if markers is not None or seeds:
        labels = np.zeros(shape, np.int32) if markers is None else _marker_labels(markers, shape)
        if seeds:
            check_inside("watershed.seeds", seeds, shape)
            labels[tuple(np.transpose(seeds))] = labels.max() + 1 + np.arange(len(seeds))
        if not labels.any():
            raise InputError("watershed.markers: it marks no pixel")
    elif objects is not None:
        # Heights are distances here, and a neck is at least half a pixel narrower than its object.
        labels = components((_basins(height, 0.5, height.size) > 0) & objects)
        parts = components(objects)
        unmarked = objects & (np.bincount(parts.ravel(), labels.ravel()) == 0)[parts]
        labels[unmarked] = components(unmarked)[unmarked] + labels.max()
    else:
        labels = _basins(height, depth, _MARKER_PIXELS)
    return skimage.segmentation.watershed(
        height, labels, connectivity=1 if objects is None else 2, mask=objects
    )


@operation(GROUP, "gray", "features", cost=lambda _: 400)
def match_template(
    image: np.ndarray,
    *,
    template: Annotated[Array, about("The picture to look for.")] = None,
    box: Annotated[
        tuple[Coordinate, Coordinate, Coordinate, Coordinate] | None,
        about("Or [top, left, bottom, right] of a part of the image; else its middle eighth."),
    ] = None,
    count: Annotated[int, between(1, 10_000, "The most matches to report.")] = 10,
    min_score: Annotated[float, between(-1, 1, "The least correlation of a match.")] = 0.7,
) -> Outcome:
    """Find a template by normalised cross-correlation.

    The data is the correlation with the template centred on each pixel; `matches` lists its peaks.
    """
    patch = _template(image, template, box)
    scores = skimage.feature.match_template(image.astype(float), patch, True, "symmetric")
    size = np.array(patch.shape)
    # In a flat area the correlation is the quotient of two rounding errors.
    spans = [side | 1 for side in size]
    varies = scipy.ndimage.maximum_filter(image, spans) > scipy.ndimage.minimum_filter(image, spans)
    scores = (np.clip(scores, -1, 1) * (varies & (np.ptp(patch) > 0))).astype(np.float32)
    is_peak = (scores == scipy.ndimage.maximum_filter(scores, spans)) & (scores >= min_score)
    peaks = np.argwhere(is_peak)[np.argsort(-scores[is_peak], kind="stable")[:count]]
    corners = peaks - size // 2
    table = records(
        row=peaks[:, 0],
        column=peaks[:, 1],
        box=np.hstack([corners, corners + size]),
        score=scores[tuple(peaks.T)],
    )
    return found(scores, matches=table)


def _template(
    image: np.ndarray, template: np.ndarray | None, box: tuple[int, ...] | None
) -> np.ndarray:
    rows, columns = image.shape
    if template is not None:
        if np.greater(template.shape[:2], image.shape).any():
            raise InputError(
                f"match_template.template: at {template.shape[1]}x{template.shape[0]} it does not "
                f"fit into the image, which is {columns}x{rows}"
            )
        return gray_of(template).astype(float)
    middle = 7 * rows // 16, 7 * columns // 16, 9 * rows // 16 + 1, 9 * columns // 16 + 1
    top, left, bottom, right = box or middle
    if not (top < bottom <= rows and left < right <= columns):
        raise SettingError(
            f"match_template.box: [top, left, bottom, right] should enclose pixels of the picture, "
            f"which has {rows} rows and {columns} columns"
        )
    return image[top:bottom, left:right].astype(float)

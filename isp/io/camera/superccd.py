"""Fujifilm's Super CCD, whose Bayer grid stands at 45°.

A frame's grid is always upright, so these sensors are interpolated here, and become frames of
three planes with the size and place of LibRaw's picture.
"""

import math

import numpy as np
from scipy import ndimage

from isp.cfa import repeat_tile

_STEP = math.sqrt(0.5)


def upright_planes(
    lines: np.ndarray, colors: np.ndarray, side: int, shape: tuple[int, int]
) -> np.ndarray:
    """Return (rows, columns, 3) float32 counts.

    `lines` are the counts as they were read out, from the first visible pixel, and `colors` is
    their repeating tile of colour indices. `side` is the width of the square that holds the
    sensor when its grid is upright, and `shape` is the size of the result.
    """
    # The result's width is the diagonal of this many pixels, less one.
    across = math.ceil(shape[1] * _STEP) + 1
    down = side - across
    # Each line holds either one row of the sensor, or two that zigzag.
    is_single = len(lines) >= 1.5 * down
    lines = lines[: 2 * down, :across] if is_single else lines[:down, : 2 * across]
    row, column = np.ogrid[: lines.shape[0], : lines.shape[1]]
    if is_single:
        place = across - 1 - column + row // 2, column + (row + 1) // 2
    else:
        place = across - 1 + row - column // 2, row + (column + 1) // 2
    mosaic = np.zeros((side + 1, side + 1), np.float32)
    color_map = np.full(mosaic.shape, -1, np.int8)
    mosaic[place], color_map[place] = lines, repeat_tile(colors, lines.shape)
    turn = np.array([[_STEP, -_STEP], [_STEP, _STEP]])
    planes = np.empty((*shape, 3), np.float32)
    for color in range(3):
        known = color_map == color
        total, weight = (_tent(np.where(known, values, np.float32(0))) for values in (mosaic, 1))
        filled = np.where(known, mosaic, total / np.maximum(weight, 1))
        # Dividing by the coverage keeps the emptiness outside the sensor out of its border.
        values, coverage = (
            ndimage.affine_transform(image, turn, (across - 1, 0), shape, order=1, mode="nearest")
            for image in (filled, (weight > 0).astype(np.float32))
        )
        plane, gaps = values / np.maximum(coverage, 1e-3), coverage < 1e-3
        if gaps.any():
            _, nearest = ndimage.distance_transform_edt(gaps, return_indices=True)
            plane = plane[tuple(nearest)]
        planes[..., color] = plane
    return planes


def _tent(image: np.ndarray) -> np.ndarray:
    for axis in (0, 1):
        image = ndimage.correlate1d(image, [1.0, 2.0, 1.0], axis, mode="constant")
    return image

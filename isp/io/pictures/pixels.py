"""The three types that a picture may have, and conversion between them."""

import numpy as np
from numpy.typing import ArrayLike

from isp.errors import InputError


def as_picture(image: ArrayLike) -> np.ndarray:
    """Return uint8, uint16 or finite float32 values. Wider integers are narrowed."""
    array = np.asarray(image)
    if array.dtype.kind not in "buif":
        raise InputError(f"a picture must hold numbers, not {array.dtype}")
    if array.ndim not in (2, 3) or not array.size or array.shape[2:] > (4,):
        raise InputError(
            f"a picture's shape must be (rows, columns) or (rows, columns, 3), not {array.shape}"
        )
    array = array[..., 0] if array.shape[2:] == (1,) else array
    if array.dtype.kind == "b":
        return (array != 0) * np.uint8(255)
    if array.dtype.kind == "u" and array.itemsize <= 2:
        return array.astype(array.dtype.newbyteorder("="), copy=False)
    lowest, highest = float(array.min()), float(array.max())
    if array.dtype.kind == "f":
        if not -3e38 < lowest <= highest < 3e38:
            raise InputError("the picture holds NaN or infinity")
        return array.astype(np.float32, copy=False)
    if lowest < 0 or highest > 65535:
        raise InputError(
            f"the picture's whole numbers run from {lowest:.0f} to {highest:.0f}; "
            "they must lie within 0 to 65535"
        )
    return array.astype(np.uint8 if highest <= 255 and array.itemsize != 2 else np.uint16)


def gray_or_rgb(image: ArrayLike) -> np.ndarray:
    """Return `as_picture(image)`, which must have one plane or three."""
    picture = as_picture(image)
    if picture.shape[2:] not in ((), (3,)):
        raise InputError(f"a picture must be grey or RGB, not of {picture.shape[2]} planes")
    return picture


def as_bytes(picture: np.ndarray) -> np.ndarray:
    """Round a picture to contiguous uint8, without a float copy of the whole."""
    if picture.dtype == np.uint8:
        return np.ascontiguousarray(picture)
    scale = np.float32(255 if picture.dtype.kind == "f" else 255 / 65535)
    result = np.empty(picture.shape, np.uint8)
    for row in range(0, len(picture), 32):
        strip = picture[row : row + 32]
        result[row : row + 32] = (strip.clip(0, 1) if scale == 255 else strip) * scale + 0.5
    return result

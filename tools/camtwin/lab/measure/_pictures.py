"""The door for pictures: one check and one scale for every measurement."""

import numpy as np
from skimage.color import xyz2lab

from isp.color import SRGB_TO_XYZ, unit_float
from isp.errors import InputError
from isp.inputs import PictureLike, as_picture


def unit_picture(image: PictureLike, name: str = "image") -> np.ndarray:
    """Return float32 (rows, columns, 1 or 3), with an unsigned type's full range as 0..1."""
    array = as_picture(image)
    if array.ndim not in (2, 3) or array.shape[2:] not in ((), (1,), (3,)) or not array.size:
        raise InputError(f"{name} must be (rows, columns) or (rows, columns, 3), not {array.shape}")
    if array.dtype.kind not in "ufb":
        raise InputError(f"{name} must be uint8, uint16 or float in 0..1, not {array.dtype}")
    values = unit_float(array)
    if not np.isfinite(values).all():
        raise InputError(f"{name} holds NaN or infinity")
    return np.atleast_3d(values)


def linear_to_lab(linear: np.ndarray) -> np.ndarray:
    """Return CIELAB under D65 of (..., 3) linear sRGB, which may lie outside the gamut."""
    return xyz2lab(linear @ SRGB_TO_XYZ.T.astype(linear.dtype))

"""Exposure fusion (Mertens, Kautz and Van Reeth 2007): a bracket blended with no HDR step."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from isp.color import Encoding, is_srgb, srgb_decode, srgb_encode, unit_float
from isp.errors import InputError
from isp.inputs import PictureLike, as_picture

_BINOMIAL = np.array([1, 4, 6, 4, 1]) / 16
_WELL_EXPOSED_SIGMA = 0.2


def fuse_exposures(pictures: Sequence[PictureLike], *, encoding: Encoding = None) -> np.ndarray:
    """Blend aligned, developed pictures by contrast, saturation and nearness to mid-grey.

    The pictures are grey or RGB, of one shape; the result has the first one's type and their
    `encoding`, which is sRGB by default.
    """
    arrays = [as_picture(picture) for picture in pictures]
    shapes = {array.shape for array in arrays}
    if len(shapes) != 1 or arrays[0].ndim not in (2, 3) or not arrays[0].size:
        raise InputError(f"fusion needs pictures of one shape, not {sorted(shapes) or 'none'}")
    if any(array.dtype.kind not in "uf" or not np.isfinite(array).all() for array in arrays):
        raise InputError("fusion needs unsigned integers, or finite floats from 0 to 1")
    images = [np.atleast_3d(unit_float(array)).clip(0, 1) for array in arrays]
    is_linear = not is_srgb(encoding, default=True)
    images = [srgb_encode(image) for image in images] if is_linear else images
    weights = [_quality(image) for image in images]
    total = sum(weights)
    fused = _blend(images, [weight / total for weight in weights]).clip(0, 1)
    fused = srgb_decode(fused) if is_linear else fused
    kind = arrays[0].dtype
    fused = np.rint(fused * np.iinfo(kind).max) if kind.kind == "u" else fused
    return fused.astype(kind).reshape(arrays[0].shape)


def _quality(image: np.ndarray) -> np.ndarray:
    # The small constants let the other measures decide in flat or grey places.
    contrast = np.abs(ndimage.laplace(image.mean(axis=2))) + 1e-3
    saturation = image.std(axis=2) + 1e-2
    exposedness = np.exp(-((image - 0.5) ** 2).sum(axis=2) / (2 * _WELL_EXPOSED_SIGMA**2))
    return (contrast * saturation * exposedness)[..., None]


def _blend(images: list[np.ndarray], weights: list[np.ndarray]) -> np.ndarray:
    """Mix this level of the Laplacian pyramids, on top of the blend of all coarser ones."""
    shape = images[0].shape
    if min(shape[:2]) < 4:
        return np.sum([image * weight for image, weight in zip(images, weights, strict=True)], 0)
    smaller = [_reduce(image) for image in images]
    fused = _expand(_blend(smaller, [_reduce(weight) for weight in weights]), shape)
    for image, small, weight in zip(images, smaller, weights, strict=True):
        fused += weight * (image - _expand(small, shape))
    return fused


def _reduce(image: np.ndarray) -> np.ndarray:
    rows = ndimage.correlate1d(image, _BINOMIAL, 0, mode="mirror")[::2]
    return ndimage.correlate1d(rows, _BINOMIAL, 1, mode="mirror")[:, ::2]


def _expand(image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    spread = np.zeros(shape, np.float32)
    spread[::2, ::2] = image
    for axis in (0, 1):
        spread = ndimage.correlate1d(spread, 2 * _BINOMIAL, axis, mode="mirror")
    return spread

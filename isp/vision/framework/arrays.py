"""The one rule for types, ranges, colour and borders, and arrays that come from files."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy
import skimage

import isp
from isp.color import LUMA_BT709, unit_float
from isp.engine.threads import for_strips
from isp.errors import InputError
from isp.files import PathLike, check_input
from isp.limits import check_size

# Squares and sums of squares of such values still fit float32.
_LARGEST_VALUE = 1e9
_MAX_BANDS = 512


def check_array(value: Any, name: str) -> np.ndarray:
    """Return a finite numeric array of two or three dimensions, or say why it is not one."""
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):
        raise InputError(f"{name} should be rows of numbers, all of one length") from None
    if array.dtype.kind not in "buif":
        raise InputError(f"{name} should hold real numbers, not {array.dtype.name}")
    if array.ndim == 3 and array.shape[2] == 1:
        array = array[..., 0]
    if array.ndim not in (2, 3) or (array.ndim == 3 and not 1 < array.shape[2] <= _MAX_BANDS):
        raise InputError(
            f"{name} should be (rows, columns) or (rows, columns, 3), not {array.shape}"
        )
    check_size(array.shape[0], array.shape[1], name)
    if array.dtype.kind in "if":
        low, high = float(array.min()), float(array.max())
        if not (np.isfinite(low) and np.isfinite(high)):
            raise InputError(f"{name} holds NaN or infinity")
        if max(-low, high) > _LARGEST_VALUE:
            raise InputError(f"{name} holds values as large as {max(-low, high):.3g}, not 0..1")
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def check_image(value: Any, name: str, *, any_bands: bool = False) -> np.ndarray:
    """Check an array as `check_array` does, and that it is grey or RGB of a picture's type."""
    image = check_array(value, name)
    if image.ndim == 3 and image.shape[2] != 3 and not any_bands:
        hint = "; leave out alpha with image[..., :3]" if image.shape[2] == 4 else ""
        raise InputError(f"{name} has {image.shape[2]} channels, not 1 or 3{hint}")
    if image.dtype.kind == "u" and image.dtype.itemsize > 2:
        raise InputError(f"{name} is {image.dtype}: use uint8, uint16, float, or int32 for labels")
    return image


def read_array(path: PathLike) -> np.ndarray:
    """Read a picture, or the exact array of an NPY file or of a TIFF that `Outcome.save` wrote."""
    try:
        file = check_input(path)
    except InputError as error:
        raise InputError(f"{error}; give a picture's file, or an array of real numbers") from None
    try:
        exact = _exact_array(file)
    except InputError:
        raise
    except Exception as error:  # The decoders fail on damaged files in many ways.
        raise InputError(f"{file}: cannot read it as an array: {error}") from None
    return check_array(isp.io.read_picture(file) if exact is None else exact, f"{file}: the array")


def _exact_array(file: Path) -> np.ndarray | None:
    if file.suffix.lower() == ".npy":
        with file.open("rb") as stream:
            np.lib.format.read_magic(stream)
        # Mapping fails on a header that claims more than the file holds, without allocating it.
        return np.array(np.load(file, mmap_mode="r"))
    if file.suffix.lower() in (".tif", ".tiff"):
        import tifffile

        with tifffile.TiffFile(file) as tiff:
            page = tiff.pages.first
            if page.software == "camtwin vision":
                check_size(page.imagelength, page.imagewidth, str(file))
                return page.asarray()
    return None


def gray_of(image: np.ndarray) -> np.ndarray:
    """Return the BT.709 luma of an image as float32 in 0..1."""
    values = unit_float(image)
    if values.ndim == 2:
        return values
    # Written around green, so that a grey picture stored as RGB keeps its values exactly.
    red, green, blue = np.moveaxis(values, 2, 0)
    return green + float(LUMA_BT709[0]) * (red - green) + float(LUMA_BT709[2]) * (blue - green)


def with_luma(image: np.ndarray, change: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Change a float picture's luma and keep its hues."""
    old = gray_of(image)
    new = change(old).astype(np.float32)
    if image.ndim == 2:
        return new
    chroma = image - old[..., None]
    # Saturation follows brightness, except in deep shadows, whose colour is mostly noise, and
    # where a channel would leave the range and so shift the hue.
    gain = (np.abs(new) + 0.1) / (np.abs(old) + 0.1)
    room_above = (np.maximum(1, new) - new) / np.maximum(chroma.max(axis=2), 1e-6)
    room_below = np.abs(new) / np.maximum(-chroma.min(axis=2), 1e-6)
    gain = np.minimum(gain, np.minimum(room_above, room_below))
    return new[..., None] + chroma * gain[..., None]


def otsu_level(gray: np.ndarray) -> float:
    """Return Otsu's threshold; the pixels above it are the bright class."""
    counts, edges = histogram(gray)
    if np.count_nonzero(counts) < 2:
        return float(gray.max())
    return float(skimage.filters.threshold_otsu(hist=(counts, edges[1:])))


def histogram(gray: np.ndarray, bins: int = 256) -> tuple[np.ndarray, np.ndarray]:
    """Return counts and edges of equal bins, the first and last centred on the extreme values."""
    low, high = np.float64(gray.min()), np.float64(gray.max())
    half = max(high - low, 1e-6 * max(1, abs(high))) / (bins - 1) / 2
    return np.histogram(gray, bins, (low - half, low + (2 * bins - 1) * half))


def two_valued(image: np.ndarray) -> bool:
    """Tell whether an image is a mask in all but type, as one read from a PNG file is."""
    return bool(((image == 0) | (image == image.max())).all())


def mask_of(image: np.ndarray) -> np.ndarray:
    """Return a mask as it is, labels other than 0, or a picture's bright class by Otsu's method."""
    if image.dtype.kind in "bi" and image.ndim == 2:
        return image != 0
    gray = gray_of(image)
    return gray > (0 if two_valued(gray) else otsu_level(gray))


def components(mask: np.ndarray, connectivity: int = 8) -> np.ndarray:
    """Number a mask's connected parts from 1."""
    structure = scipy.ndimage.generate_binary_structure(2, connectivity // 4)
    return scipy.ndimage.label(mask, structure)[0]


def labels_of(image: np.ndarray) -> np.ndarray:
    """Return labels as they are, and otherwise the connected parts of `mask_of`."""
    if image.dtype.kind == "i" and image.ndim == 2:
        return np.maximum(image, 0).astype(np.int32)
    return components(mask_of(image))


def like(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Return floats in a picture's type: integers are rounded and clipped, floats are not."""
    if dtype.kind == "u":
        return np.rint(np.clip(values, 0, 1) * np.iinfo(dtype).max).astype(dtype)
    return values.astype(dtype if dtype.kind == "f" else np.float32, copy=False)


def each_channel(function: Callable[[np.ndarray], np.ndarray], image: np.ndarray) -> np.ndarray:
    """Apply a function of one plane to each channel, on all cores."""
    if image.ndim == 2:
        return function(np.ascontiguousarray(image))
    planes = {}

    def work(channel: int, _: int) -> None:
        planes[channel] = function(np.ascontiguousarray(image[..., channel]))

    for_strips(work, image.shape[2], height=1)
    return np.stack([planes[channel] for channel in range(image.shape[2])], axis=2)


def mirrored(plane: np.ndarray, margin: int) -> np.ndarray:
    """Return a plane with a mirrored margin all round."""
    return np.pad(plane, margin, mode="symmetric")


def windowed(function: Callable[..., np.ndarray], plane: np.ndarray, window: Any) -> np.ndarray:
    """Call a filter of a plane and a window, with a mirrored border however large the window."""
    margin = max(window.shape) // 2
    rows, columns = plane.shape
    result = function(mirrored(plane, margin), window)
    return np.ascontiguousarray(result[margin : margin + rows, margin : margin + columns])


def smoothed(plane: np.ndarray, sigma: float, order: Any = 0) -> np.ndarray:
    """Return a plane under a Gaussian, or under its derivative of an order for each axis."""
    return scipy.ndimage.gaussian_filter(plane, sigma, order)

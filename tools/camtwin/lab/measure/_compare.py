"""Full-reference metrics. Each takes (image, reference) as sRGB of one size and gives a float.

Pictures are grey or RGB; uint8, uint16 or float in 0..1, and the two may differ in type.
`border` leaves out that many pixels on every side, as demosaicing papers do. With
`encoding="linear"`, both get the sRGB curve first, so that a figure means the same either way.
"""

import math
from collections.abc import Callable

import numpy as np
from skimage.color import deltaE_ciede2000
from skimage.metrics import structural_similarity

from camtwin.lab.measure._pictures import linear_to_lab, unit_picture
from isp.color import Encoding, is_srgb, srgb_decode, srgb_encode
from isp.errors import InputError, SettingError
from isp.inputs import PictureLike

# The just-noticeable difference in CIELAB.
_NOTICEABLE = 2.3
_SSIM_WINDOW = 11
_STRIP_PIXELS = 1 << 19


def psnr(
    image: PictureLike, reference: PictureLike, *, border: int = 0, encoding: Encoding = None
) -> float:
    """Return the peak signal-to-noise ratio over all samples in dB; infinite for equal pictures."""
    first, second = _pair(image, reference, border, encoding)
    error = float(np.mean(np.square(first - second), dtype=np.float64))
    return -10 * math.log10(error) if error else math.inf


def cpsnr(
    image: PictureLike, reference: PictureLike, *, border: int = 0, encoding: Encoding = None
) -> float:
    """Return the colour PSNR in dB: `psnr` with the errors of red, green and blue pooled."""
    return psnr(*_color_pair(image, reference, border, encoding))


def ssim(
    image: PictureLike, reference: PictureLike, *, border: int = 0, encoding: Encoding = None
) -> float:
    """Return the structural similarity (Wang et al. 2004: Gaussian window), mean of channels."""
    first, second = _pair(image, reference, border, encoding, least=_SSIM_WINDOW)
    options = {"gaussian_weights": True, "sigma": 1.5, "use_sample_covariance": False}
    return float(structural_similarity(first, second, data_range=1, channel_axis=2, **options))


def correlation(
    image: PictureLike, reference: PictureLike, *, border: int = 0, encoding: Encoding = None
) -> float:
    """Return Pearson's correlation over all samples; 0 if just one picture is flat, 1 if both."""
    first, second = _pair(image, reference, border, encoding)
    flat = np.ptp(first) == 0, np.ptp(second) == 0
    if any(flat):
        return float(all(flat))
    a, b = (values - np.float32(values.mean(dtype=np.float64)) for values in (first, second))
    ab, aa, bb = (float(np.sum(x * y, dtype=np.float64)) for x, y in ((a, b), (a, a), (b, b)))
    return ab / math.sqrt(aa * bb) if aa * bb else 0.0


def delta_e(
    image: PictureLike, reference: PictureLike, *, border: int = 0, encoding: Encoding = None
) -> float:
    """Return the mean CIEDE2000 colour difference."""
    return _mean_in_lab(deltaE_ciede2000, *_pair(image, reference, border, encoding))


def false_color(
    image: PictureLike, reference: PictureLike, *, border: int = 0, encoding: Encoding = None
) -> float:
    """Return the share (0..1) of pixels whose a*, b* error is noticeable, lightness aside."""

    def noticeable(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return _distance(first[..., 1:], second[..., 1:]) > _NOTICEABLE

    return _mean_in_lab(noticeable, *_pair(image, reference, border, encoding))


def zipper(
    image: PictureLike, reference: PictureLike, *, border: int = 0, encoding: Encoding = None
) -> float:
    """Return the share (0..1) of pixels with a zipper artefact (Lu and Tan 2003).

    A pixel counts if its CIELAB distance to the neighbour that is most like it in the reference
    has changed noticeably.
    """
    return _mean_in_lab(_zipper_map, *_pair(image, reference, border, encoding, least=3), halo=1)


def compare(
    image: PictureLike, reference: PictureLike, *, border: int = 0, encoding: Encoding = None
) -> dict[str, float]:
    """Return every metric by its function's name, and for colour each channel's PSNR too.

    The pictures are sRGB of one size. `zipper` and `false_color` count a CIELAB difference as
    noticeable above 2.3.
    """
    first, second = _pair(image, reference, border, encoding)
    results = {"psnr": psnr(first, second)}
    if first.shape[2] == 3:
        results["cpsnr"] = cpsnr(first, second)
        for index, color in enumerate(("red", "green", "blue")):
            results[f"psnr_{color}"] = psnr(first[..., index], second[..., index])
    for metric in (ssim, correlation, delta_e, zipper, false_color):
        results[metric.__name__] = metric(first, second)
    return results


def _pair(
    image: PictureLike, reference: PictureLike, border: int, encoding: Encoding, least: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    first, second = unit_picture(image), unit_picture(reference, "reference")
    if not is_srgb(encoding, default=True):
        first, second = srgb_encode(first), srgb_encode(second)
    rows, columns = first.shape[:2]
    if second.shape[:2] != (rows, columns):
        raise InputError(
            f"the image is {columns}x{rows} but the reference is "
            f"{second.shape[1]}x{second.shape[0]}; they must have one size"
        )
    if border < 0:
        raise SettingError(f"border must not be negative, not {border}")
    if min(rows, columns) - 2 * border < least:
        raise InputError(
            f"{columns}x{rows} pixels less a border of {border} is too small: "
            f"this metric needs {least}x{least}"
        )
    inner = np.s_[border : rows - border, border : columns - border]
    first, second = np.broadcast_arrays(first[inner], second[inner])
    return first, second


def _color_pair(
    image: PictureLike, reference: PictureLike, border: int, encoding: Encoding
) -> tuple[np.ndarray, np.ndarray]:
    first, second = _pair(image, reference, border, encoding)
    if first.shape[2] != 3:
        raise InputError("CPSNR needs colour pictures; use PSNR for grey ones")
    return first, second


def _mean_in_lab(
    measure: Callable[[np.ndarray, np.ndarray], np.ndarray],
    first: np.ndarray,
    second: np.ndarray,
    halo: int = 0,
) -> float:
    """Average a per-pixel measure in strips, as its temporaries are many times the picture."""
    height = max(16, _STRIP_PIXELS // first.shape[1])
    total, count = 0.0, 0
    for top in range(0, len(first) - 2 * halo, height):
        strips = (picture[top : top + height + 2 * halo] for picture in (first, second))
        linear = (srgb_decode(strip) * np.ones(3, np.float32) for strip in strips)
        values = measure(*map(linear_to_lab, linear))
        total += float(values.sum(dtype=np.float64))
        count += values.size
    return total / count


def _distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    difference = first - second
    return np.sqrt(np.einsum("...k,...k", difference, difference))


def _zipper_map(image: np.ndarray, reference: np.ndarray) -> np.ndarray:
    rows, columns = image.shape[0] - 2, image.shape[1] - 2
    windows = [np.s_[y : y + rows, x : x + columns] for y, x in np.ndindex(3, 3)]
    center = windows.pop(4)
    nearest = np.full((rows, columns), np.inf, np.float32)
    seen = np.zeros_like(nearest)
    for window in windows:
        distance = _distance(reference[center], reference[window])
        np.copyto(seen, _distance(image[center], image[window]), where=distance < nearest)
        np.minimum(nearest, distance, out=nearest)
    return np.abs(seen - nearest) > _NOTICEABLE

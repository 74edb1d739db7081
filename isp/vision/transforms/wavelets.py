"""Wavelets and pyramids. Level 1 holds the finest detail."""

from itertools import pairwise
from typing import Annotated, Literal

import numpy as np
import pywt
import scipy
import skimage
from pydantic import Field

from isp.vision.filters.linear import separable
from isp.vision.framework.operation import operation, ordered
from isp.vision.framework.options import about, between

_GROUP = "Wavelets and pyramids"
_BINOMIAL = np.array([1, 4, 6, 4, 1]) / 16

Wavelet = Annotated[
    Literal["haar", "db2", "db3", "db4", "db8", "sym4", "sym8", "coif1", "coif2", "coif3"],
    about("The orthogonal wavelet."),
]
Levels = Annotated[int, between(1, 12, "How many times to halve the resolution.")]
Noise = Annotated[
    float | None, between(0, 1, "The noise's standard deviation; else it is estimated.")
]
OneLevel = Annotated[
    int | None, between(0, 12, "Return only this level, 0 being full size; else all side by side.")
]


def estimate_noise(plane: np.ndarray) -> float:
    """Estimate white noise from the median of the finest diagonal detail (Donoho 1994)."""
    return float(np.median(np.abs(pywt.dwt2(plane, "db2")[1][2]))) / 0.6745


def _usable(levels: int, plane: np.ndarray, wavelet: str) -> int:
    return min(levels, pywt.dwtn_max_level(plane.shape, wavelet))


@operation(_GROUP, "gray", "response")
def wavelet_transform(
    image: np.ndarray, *, levels: Levels = 3, wavelet: Wavelet = "haar"
) -> np.ndarray:
    """Lay out the sub-bands, each at its own size, around the approximation less its mean."""
    bands = pywt.wavedec2(image, wavelet, "periodization", _usable(levels, image, wavelet))
    bands[0] = (bands[0] - bands[0].mean()) / 2 ** (len(bands) - 1)
    return pywt.coeffs_to_array(bands)[0]


@operation(_GROUP, "channels", "picture")
def wavelet_filter(
    image: np.ndarray,
    *,
    gains: Annotated[
        tuple[Annotated[float, Field(ge=0, le=20)], ...],
        Field(min_length=1, max_length=12),
        about("The gain of each level's detail, finest first; 0 removes it."),
    ] = (0.0, 0.0),
    approximation: Annotated[float, between(0, 20, "The gain of the rest; 0 leaves grey.")] = 1.0,
    wavelet: Wavelet = "sym4",
) -> np.ndarray:
    """Scale or remove sub-bands: a low-, high- or band-pass filter in the wavelet domain."""
    coarse, *details = pywt.wavedec2(
        image - 0.5, wavelet, level=_usable(len(gains), image, wavelet)
    )
    scaled = [
        tuple(gain * band for band in bands)
        for gain, bands in zip(gains, details[::-1], strict=False)
    ]
    whole = pywt.waverec2([approximation * coarse, *scaled[::-1]], wavelet)
    return whole[: image.shape[0], : image.shape[1]] + 0.5


@operation(_GROUP, "channels", "picture")
def wavelet_denoise(
    image: np.ndarray,
    *,
    noise: Noise = None,
    method: Annotated[
        Literal["bayes", "universal"], about("A threshold for each band, or one for all.")
    ] = "bayes",
    mode: Annotated[Literal["soft", "hard"], about("Shrink what is kept, or leave it.")] = "soft",
    levels: Levels = 4,
    wavelet: Wavelet = "sym4",
) -> np.ndarray:
    """Remove noise by thresholding wavelet coefficients."""
    noise = estimate_noise(image) if noise is None else noise
    levels = _usable(levels, image, wavelet)
    if levels == 0 or noise < 1e-6:
        return image
    # PyWavelets divides by each coefficient, and some are exactly zero.
    with np.errstate(divide="ignore", over="ignore"):
        return skimage.restoration.denoise_wavelet(
            image,
            noise,
            wavelet,
            mode,
            levels,
            method="BayesShrink" if method == "bayes" else "VisuShrink",
        )


@operation(_GROUP, "channels", "picture", cost=lambda options: 50 * options.levels)
def wavelet_packets(
    image: np.ndarray,
    *,
    noise: Noise = None,
    levels: Annotated[int, between(1, 6, "How many times a band may be split.")] = 4,
    wavelet: Wavelet = "sym4",
) -> np.ndarray:
    """Remove noise in the packet basis that holds the picture most compactly; good on textures."""
    limit = 3.3 * (estimate_noise(image) if noise is None else noise)

    def best(band: np.ndarray, depth: int, smoothest: bool) -> tuple[np.ndarray, float]:
        """Return the band cleaned in its best basis, and that basis's risk."""
        risk = float(np.minimum(band * band, limit**2).sum(dtype=float))
        if depth:
            coarse, details = pywt.dwt2(band, wavelet, "periodization")
            parts = [best(coarse, depth - 1, smoothest)]
            parts += [best(detail, depth - 1, False) for detail in details]
            split_risk = sum(risk for _, risk in parts)
            if smoothest or split_risk < risk:
                bands = parts[0][0], tuple(part for part, _ in parts[1:])
                return pywt.idwt2(bands, wavelet, "periodization"), split_risk
        return (band if smoothest else band * (np.abs(band) > limit)), risk

    block = 2**levels
    padded = np.pad(image, [(block, block + -side % block) for side in image.shape], "symmetric")
    return best(padded, levels, True)[0][block:, block:][: image.shape[0], : image.shape[1]]


@operation(
    _GROUP,
    "channels",
    "response",
    check=ordered("first", "last"),
    cost=lambda options: 20 * options.last,
)
def a_trous(
    image: np.ndarray,
    *,
    first: Annotated[int, between(1, 10, "The finest level to keep.")] = 1,
    last: Annotated[int, between(1, 10, "The coarsest level to keep.")] = 3,
    approximation: Annotated[bool, about("Add all that is coarser than `last`.")] = False,
) -> np.ndarray:
    """Sum levels of the undecimated B3-spline transform, which a shift does not change."""
    top = smooth = image
    for level in range(1, last + 1):
        top = smooth if level == first else top
        hole = 2 ** (level - 1)
        for _ in range(2):
            padded = np.pad(smooth, [(2 * hole, 2 * hole), (0, 0)], "symmetric")
            taps = (padded[tap * hole :][: len(smooth)] for tap in range(5))
            smooth = np.transpose(sum(map(np.multiply, taps, _BINOMIAL.tolist())))
    return top if approximation else top - smooth


def _gaussian_levels(plane: np.ndarray, levels: int) -> list[np.ndarray]:
    pyramid = [plane]
    for _ in range(levels):
        pyramid.append(separable(pyramid[-1], _BINOMIAL, _BINOMIAL)[::2, ::2])
    return pyramid


def _expanded(plane: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    spread = np.zeros(shape, np.float32)
    spread[::2, ::2] = plane
    # Only a mirror about the last sample keeps the pattern of zeros.
    for axis in (0, 1):
        if shape[axis] > 1:
            spread = scipy.ndimage.correlate1d(spread, 2 * _BINOMIAL, axis, mode="mirror")
    return spread


def _side_by_side(pyramid: list[np.ndarray]) -> np.ndarray:
    """Put the first level on the left, and the others below each other to its right."""
    full, *rest = pyramid
    rows = max(len(full), sum(map(len, rest)))
    sheet = np.zeros((rows, full.shape[1] + rest[0].shape[1]), np.float32)
    sheet[: len(full), : full.shape[1]] = full
    top = 0
    for level in rest:
        sheet[top : top + len(level), full.shape[1] :][:, : level.shape[1]] = level
        top += len(level)
    return sheet


@operation(_GROUP, "channels", "picture")
def gaussian_pyramid(
    image: np.ndarray, *, levels: Levels = 4, level: OneLevel = None
) -> np.ndarray:
    """Blur and halve again and again (Burt and Adelson)."""
    if level is None:
        return _side_by_side(_gaussian_levels(image, levels))
    return _gaussian_levels(image, level)[-1]


@operation(_GROUP, "channels", "response")
def laplacian_pyramid(
    image: np.ndarray, *, levels: Levels = 4, level: OneLevel = None
) -> np.ndarray:
    """Keep of each level of the Gaussian pyramid what the next one cannot predict."""
    pyramid = _gaussian_levels(image, 1 + (levels if level is None else level))
    details = [fine - _expanded(coarse, fine.shape) for fine, coarse in pairwise(pyramid)]
    return _side_by_side(details) if level is None else details[-1]

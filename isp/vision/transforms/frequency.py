"""Filters in the frequency domain. Frequencies are in cycles/pixel, so 0.5 is the Nyquist limit."""

from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np
import scipy
from pydantic import Field

from isp.vision.framework.arrays import each_channel, gray_of
from isp.vision.framework.operation import operation, ordered
from isp.vision.framework.options import about, between

_GROUP = "Frequency"
# Periodic noise is a peak this many times above its surroundings, and not among the lowest
# frequencies, where the picture's own large shapes make peaks.
_PEAK_RATIO = 12
_LOWEST_PEAK = 0.03
_MOST_PEAKS = 12

Cutoff = Annotated[float, between(1e-5, 0.75, "The corner frequency in cycles/pixel.")]
Shape = Annotated[Literal["butterworth", "gaussian", "ideal"], about("The filter's profile.")]
Order = Annotated[int, between(1, 20, "The steepness of a Butterworth filter.")]
_Signed = Annotated[float, Field(ge=-0.5, le=0.5)]


def low_response(frequency: np.ndarray, cutoff: float, shape: str, order: int = 2) -> np.ndarray:
    """Return a low-pass filter's gain; a Gaussian's cutoff is its standard deviation."""
    ratio = frequency / cutoff
    if shape == "ideal":
        return (ratio <= 1).astype(np.float32)
    if shape == "gaussian":
        return np.exp(-np.minimum(ratio * ratio / 2, 60))
    return 1 / (1 + np.clip(ratio, 1e-10 ** (1 / order), 1e10 ** (1 / order)) ** (2 * order))


def filtered(plane: np.ndarray, gain: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Multiply a plane's spectrum by a function of radial frequency.

    The cosine transform is the Fourier transform of the mirrored picture, so nothing wraps round.
    """
    down, across = (np.arange(side, dtype=np.float32) / (2 * side) for side in plane.shape)
    return scipy.fft.idctn(scipy.fft.dctn(plane) * gain(np.hypot(down[:, None], across)))


def frequencies(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return the vertical and horizontal frequencies of `rfft2`, ready to broadcast."""
    down, across = np.fft.fftfreq(shape[0]), np.fft.rfftfreq(shape[1])
    return down.astype(np.float32)[:, None], across.astype(np.float32)


def tapered_spectrum(plane: np.ndarray) -> np.ndarray:
    """Return `rfft2` of a plane that fades out, so that its borders add no cross of their own."""
    down, across = (np.hanning(side + 2)[1:-1].astype(np.float32) for side in plane.shape)
    return scipy.fft.rfft2((plane - plane.mean()) * down[:, None] * across)


@operation(_GROUP, "gray", "response")
def spectrum(
    image: np.ndarray,
    *,
    output: Annotated[
        Literal["log", "magnitude", "phase"], about("log(1 + |F|), |F|, or the phase in radians.")
    ] = "log",
) -> np.ndarray:
    """Show the Fourier transform, with zero frequency at the centre."""
    transform = scipy.fft.fftshift(scipy.fft.fft2(image))
    if output == "phase":
        return np.angle(transform)
    return np.log1p(np.abs(transform)) if output == "log" else np.abs(transform)


@operation(_GROUP, "channels", "picture")
def lowpass(
    image: np.ndarray, *, cutoff: Cutoff = 0.1, shape: Shape = "butterworth", order: Order = 2
) -> np.ndarray:
    """Keep the frequencies below a cutoff."""
    return filtered(image, lambda frequency: low_response(frequency, cutoff, shape, order))


@operation(_GROUP, "channels", "response")
def highpass(
    image: np.ndarray, *, cutoff: Cutoff = 0.05, shape: Shape = "butterworth", order: Order = 2
) -> np.ndarray:
    """Keep the frequencies above a cutoff."""
    return filtered(image, lambda frequency: 1 - low_response(frequency, cutoff, shape, order))


@operation(_GROUP, "channels", "response", check=ordered("low", "high"))
def bandpass(
    image: np.ndarray,
    *,
    low: Cutoff = 0.03,
    high: Cutoff = 0.15,
    shape: Shape = "butterworth",
    order: Order = 2,
) -> np.ndarray:
    """Keep the frequencies between two cutoffs: a high-pass times a low-pass filter."""

    def gain(frequency: np.ndarray) -> np.ndarray:
        above = 1 - low_response(frequency, low, shape, order)
        return above * low_response(frequency, high, shape, order)

    return filtered(image, gain)


@operation(_GROUP, "channels", "picture")
def high_emphasis(
    image: np.ndarray,
    *,
    cutoff: Cutoff = 0.1,
    offset: Annotated[float, between(0, 10, "The gain of all frequencies; A - 1 boosts.")] = 1.0,
    gain: Annotated[float, between(0, 20, "The further gain of the high ones.")] = 1.0,
    shape: Shape = "butterworth",
    order: Order = 2,
) -> np.ndarray:
    """Emphasise high frequencies with the filter offset + gain · high-pass."""
    return offset * image + gain * highpass(image, cutoff=cutoff, shape=shape, order=order)


@operation(_GROUP, "channels", "response")
def fourier_laplacian(image: np.ndarray) -> np.ndarray:
    """Take the Laplacian exactly, with the filter -(2πf)²."""
    return filtered(image, lambda frequency: -((2 * np.pi * frequency) ** 2))


@operation(_GROUP, "color", "picture", cost=lambda o: 50 + 100 * len(o.peaks or range(4)))
def notch(
    image: np.ndarray,
    *,
    peaks: Annotated[
        list[tuple[_Signed, _Signed]] | None,
        about("[vertical, horizontal] frequencies to remove; else the spectrum's sharp peaks."),
    ] = None,
    radius: Annotated[float, between(1e-5, 0.5, "Each notch's radius in cycles/pixel.")] = 0.008,
    shape: Shape = "butterworth",
    order: Order = 2,
) -> np.ndarray:
    """Remove periodic noise, such as stripes."""
    rows, columns = np.ogrid[: image.shape[0], : image.shape[1]]

    def near_zero(frequency: np.ndarray) -> np.ndarray:
        return low_response(frequency, radius, shape, order)

    def remove(plane: np.ndarray) -> np.ndarray:
        # Each peak is shifted to zero frequency and filtered there. A notch on the plain transform
        # would leave stripes along the borders, where the pattern does not wrap round.
        for peak in np.reshape(chosen, (-1, 2)):
            down, across = (
                np.exp(2j * np.pi * peak[0] * rows),
                np.exp(2j * np.pi * peak[1] * columns),
            )
            wave = down.astype(np.complex64) * across.astype(np.complex64)
            pattern = (filtered((plane - plane.mean()) * wave.conj(), near_zero) * wave).real
            # A peak has a mirror image at minus its frequency, unless the two coincide.
            coincide = near_zero(np.hypot(*((2 * peak + 0.5) % 1 - 0.5)))
            plane = plane - pattern * float(2 / (1 + coincide))
        return plane

    chosen = _sharp_peaks(gray_of(image)) if peaks is None else peaks
    return each_channel(remove, image)


def _sharp_peaks(plane: np.ndarray) -> list[tuple[float, float]]:
    down, across = frequencies(plane.shape)
    height = np.log(np.abs(tapered_spectrum(plane)) + 1e-5 * plane.size)
    modes = ("wrap", "mirror")
    # Straight edges make ridges along the axes, so a peak must stand out along both of them.
    around = np.maximum(
        *(scipy.ndimage.uniform_filter1d(height, 31, axis, mode=modes[axis]) for axis in (0, 1))
    )
    is_peak = (height == scipy.ndimage.maximum_filter(height, 5, mode=modes)) & (
        (height - around > np.log(_PEAK_RATIO)) & (np.hypot(down, across) > _LOWEST_PEAK)
    )
    rows, columns = np.nonzero(is_peak)
    strongest = np.argsort(-height[is_peak])[:_MOST_PEAKS]
    return list(zip(down[rows[strongest], 0], across[columns[strongest]], strict=True))

"""Undoing a known blur.

Each filter takes the blur as `psf`, as any of the models, or as both together. Given none, it
measures the blur at the picture's edges.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Annotated, Literal

import numpy as np
import scipy
from pydantic import BeforeValidator

from isp.color import srgb_decode, srgb_encode
from isp.engine.threads import for_strips
from isp.vision.framework.arrays import gray_of
from isp.vision.framework.operation import operation
from isp.vision.framework.options import Angle, Sigma, about, between
from isp.vision.restoration.blur import (
    GROUP,
    Blur,
    Length,
    Psf,
    Radius,
    Turbulence,
    extended,
    psf_from_edges,
)
from isp.vision.transforms.frequency import frequencies, tapered_spectrum
from isp.vision.transforms.wavelets import Noise

_BORDER_ITERATIONS = 16
_COST = 500
_SAMPLE_SIDE = 768
# Aliasing and an imperfect PSF act as further noise, and too little damping costs far more than
# too much, so the fitted noise power is raised by this factor.
_CAUTION = 3
# Above this frequency, a camera's demosaicing and denoising have thinned the noise out.
_WHITE_NOISE_BAND = 0.3
# A blur measured in the picture is itself uncertain, which counts as this much more noise.
_ESTIMATE_ERROR = 0.01

# Brightness and two colour differences. The latter hold less detail under the same noise, so
# filters that fit themselves to a plane treat them more gently.
_OPPONENT = scipy.linalg.helmert(3, full=True).astype(np.float32)

Encoding = Annotated[
    Literal["auto", "srgb", "linear"],
    BeforeValidator(lambda value: "auto" if value is None else value),
    about("A camera blurs light, so srgb is decoded first; auto does if that clearly fits."),
]
# From a plane, its blur and the shape to work at, the noise-to-signal power at each frequency.
Penalty = Callable[[np.ndarray, Blur, tuple[int, ...]], np.ndarray | float]


def _restore(
    image: np.ndarray,
    blur: Blur,
    encoding: str,
    penalty: Penalty,
    inverse: Callable[[np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    """Apply conj(H) / (|H|² + penalty) to each channel, or `inverse(H)` if that is given."""
    rows, columns, channels = np.atleast_3d(image).shape
    floor = 1e-12
    if not blur.reach:
        blur, floor = Blur(psf_from_edges(gray_of(image), 21)), _ESTIMATE_ERROR

    gray_blur = blur if blur.psf is None else replace(blur, psf=gray_of(blur.psf))
    by_channel = channels == 3 and blur.psf is not None and blur.psf.ndim == 3
    decode = _is_encoded(image, gray_blur) if encoding == "auto" else encoding == "srgb"
    basis = _OPPONENT if channels == 3 and not by_channel else np.eye(channels, dtype=np.float32)
    planes = np.atleast_3d(srgb_decode(np.minimum(image, 100)) if decode else image) @ basis.T

    def work(channel: int, _: int) -> None:
        own = gray_blur
        if by_channel and blur.psf is not None:
            own = replace(blur, psf=blur.psf[..., channel])
        plane = planes[..., channel]
        wide = extended(plane, own.reach + 8)
        transfer = own.transfer(wide.shape)
        noise = np.float32(floor) + penalty(plane, own, wide.shape)
        power = np.abs(transfer) ** 2 + noise
        _fill_margin(wide, plane.shape, (noise / power).astype(np.float32))
        gain = (inverse(transfer) if inverse else transfer.conj() * (1 + floor) / power).astype(
            np.complex64
        )
        gain[0, 0] = 1
        plane[:] = _times(wide, gain)[:rows, :columns]

    for_strips(work, channels, height=1)
    restored = (planes @ basis).reshape(image.shape)
    return srgb_encode(restored) if decode else restored


def _is_encoded(image: np.ndarray, blur: Blur) -> bool:
    """Tell whether the blur came before an sRGB curve, which refills the gaps in its spectrum."""
    sample = np.clip(_middle(image), 0, 1)
    plain, decoded = (_fit_spectra(gray_of(one), blur)[0] for one in (sample, srgb_decode(sample)))
    # Decoding by mistake ruins the shadows, so it takes clear evidence.
    return 3 * decoded < plain


def _times(plane: np.ndarray, gain: np.ndarray) -> np.ndarray:
    return scipy.fft.irfft2(scipy.fft.rfft2(plane) * gain, plane.shape)


def _fill_margin(wide: np.ndarray, known: tuple[int, ...], misfit: np.ndarray) -> None:
    """Replace the margin by what the blur most probably left there (after Reeves 2005).

    A margin that the blur could not have made rings far into the picture. `misfit` is the share
    of each frequency that the filter takes for noise; conjugate gradients minimise that energy.
    """
    misfit[0, 0] = 0
    unknown = np.ones(wide.shape, bool)
    unknown[: known[0], : known[1]] = False
    scratch = np.zeros_like(wide)
    # SciPy's solver calls BLAS, whose idle threads spin against those of the other channels.
    residual = direction = -_times(wide, misfit)[unknown].astype(float)
    energy = (residual * residual).sum()
    for _ in range(_BORDER_ITERATIONS):
        scratch[unknown] = direction
        product = _times(scratch, misfit)[unknown]
        curvature = (direction * product).sum()
        if energy < 1e-14 * len(residual) or curvature <= 0:
            break
        wide[unknown] += energy / curvature * direction
        residual = residual - energy / curvature * product
        energy, previous = (residual * residual).sum(), energy
        direction = residual + energy / previous * direction


def _middle(plane: np.ndarray) -> np.ndarray:
    """Return enough of a plane to take statistics from."""
    top, left = (max(0, length - _SAMPLE_SIDE) // 2 for length in plane.shape[:2])
    return plane[top : top + _SAMPLE_SIDE, left : left + _SAMPLE_SIDE]


def _fit_spectra(plane: np.ndarray, blur: Blur) -> tuple[float, float]:
    """Fit white noise, and a scene whose power falls as 1/f², by maximum likelihood.

    Return the noise-to-signal power over f², and the noise's standard deviation.
    """
    sample = _middle(plane)
    squared = np.hypot(*frequencies(sample.shape)) ** 2
    used = (squared > 0) & (squared < _WHITE_NOISE_BAND**2)
    if not used.any():
        return 1.0, 0.0
    observed = _power(sample)[used] + 1e-30
    signal = np.abs(blur.transfer(sample.shape))[used] ** 2 / squared[used]

    def unlikelihood(logarithm: float) -> float:
        model = signal + 10**logarithm
        return np.log(model).mean() + np.log((observed / model).mean())

    weight = float(10 ** scipy.optimize.minimize_scalar(unlikelihood, bounds=(-3, 3)).x)
    return weight, float(np.sqrt(weight * (observed / (signal + weight)).mean()))


def _power(sample: np.ndarray) -> np.ndarray:
    """Return a power spectrum in which white noise has the height of its variance."""
    # The taper keeps 3/8 of the power along each axis.
    return np.abs(tapered_spectrum(sample)).astype(float) ** 2 / (sample.size * (3 / 8) ** 2)


def _natural_penalty(plane: np.ndarray, blur: Blur, shape: tuple[int, ...]) -> np.ndarray:
    return _CAUTION * _fit_spectra(plane, blur)[0] * np.hypot(*frequencies(shape)) ** 2


def _roughness(shape: tuple[int, ...]) -> np.ndarray:
    """Return the squared transfer function of the four-neighbour Laplacian."""
    down, across = frequencies(shape)
    return (4 * np.sin(np.pi * down) ** 2 + 4 * np.sin(np.pi * across) ** 2) ** 2


def _weight_for_residual(plane: np.ndarray, blur: Blur, noise: float) -> float:
    """Find the weight of smoothness at which the residual is as large as the noise."""
    sample = _middle(plane)
    used = np.hypot(*frequencies(sample.shape)) < _WHITE_NOISE_BAND
    observed, roughness = _power(sample)[used], _roughness(sample.shape)[used]
    power = np.abs(blur.transfer(sample.shape))[used] ** 2
    low, high = -6.0, 3.0
    for _ in range(16):
        middle = (low + high) / 2
        share = 10**middle * roughness / (power + 10**middle * roughness + 1e-20)
        # The fitted part of the noise is not in the residual (Wahba's degrees of freedom).
        too_smooth = (share**2 * observed).mean() > noise**2 * share.mean()
        low, high = (low, middle) if too_smooth else (middle, high)
    return 10**high


@operation(GROUP, "color", "picture", cost=lambda _: _COST)
def inverse_filter(
    image: np.ndarray,
    *,
    psf: Psf = None,
    length: Length = 0.0,
    angle: Angle = 0.0,
    radius: Radius = 0.0,
    turbulence: Turbulence = 0.0,
    sigma: Sigma = 0.0,
    encoding: Encoding = "auto",
) -> np.ndarray:
    """Divide by the blur's transfer function, which also blows up whatever noise there is."""
    blur = Blur(psf, length, angle, radius, turbulence, sigma)
    return _restore(image, blur, encoding, _natural_penalty, partial(_reciprocal, least=1e-4))


@operation(GROUP, "color", "picture", cost=lambda _: _COST)
def pseudo_inverse(
    image: np.ndarray,
    *,
    psf: Psf = None,
    length: Length = 0.0,
    angle: Angle = 0.0,
    radius: Radius = 0.0,
    turbulence: Turbulence = 0.0,
    sigma: Sigma = 0.0,
    threshold: Annotated[float, between(1e-4, 1, "The least transfer that is undone.")] = 0.1,
    encoding: Encoding = "auto",
) -> np.ndarray:
    """Divide by the blur's transfer function, and drop the frequencies at which it is small."""
    blur = Blur(psf, length, angle, radius, turbulence, sigma)
    return _restore(image, blur, encoding, _natural_penalty, partial(_reciprocal, least=threshold))


def _reciprocal(transfer: np.ndarray, least: float) -> np.ndarray:
    return np.divide(1, transfer, out=np.zeros_like(transfer), where=np.abs(transfer) > least)


@operation(GROUP, "color", "picture", cost=lambda _: _COST)
def wiener(
    image: np.ndarray,
    *,
    psf: Psf = None,
    length: Length = 0.0,
    angle: Angle = 0.0,
    radius: Radius = 0.0,
    turbulence: Turbulence = 0.0,
    sigma: Sigma = 0.0,
    nsr: Annotated[
        float | None,
        between(1e-8, 100, "A constant noise-to-signal power K; else both spectra are fitted."),
    ] = None,
    encoding: Encoding = "auto",
) -> np.ndarray:
    """Undo a blur with the least mean squared error, given the noise."""
    blur = Blur(psf, length, angle, radius, turbulence, sigma)
    return _restore(image, blur, encoding, _natural_penalty if nsr is None else lambda *_: nsr)


@operation(GROUP, "color", "picture", cost=lambda _: _COST)
def constrained_least_squares(
    image: np.ndarray,
    *,
    psf: Psf = None,
    length: Length = 0.0,
    angle: Angle = 0.0,
    radius: Radius = 0.0,
    turbulence: Turbulence = 0.0,
    sigma: Sigma = 0.0,
    gamma: Annotated[
        float | None, between(1e-8, 1e4, "The weight of smoothness; else it follows from `noise`.")
    ] = None,
    noise: Noise = None,
    encoding: Encoding = "auto",
) -> np.ndarray:
    """Find the smoothest picture that, once blurred, differs from this one by just the noise."""

    def penalty(plane: np.ndarray, blur: Blur, shape: tuple[int, ...]) -> np.ndarray:
        level = _fit_spectra(plane, blur)[1] if noise is None else noise
        weight = gamma or _CAUTION * _weight_for_residual(plane, blur, level)
        return weight * _roughness(shape)

    return _restore(image, Blur(psf, length, angle, radius, turbulence, sigma), encoding, penalty)

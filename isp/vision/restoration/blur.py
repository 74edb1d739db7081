"""Models of blur as transfer functions, and point spread functions measured in a picture."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
import scipy
from pydantic import AfterValidator

from isp.errors import InputError
from isp.vision.edges.gradients import step_pair, suppress_non_maxima
from isp.vision.framework.arrays import smoothed
from isp.vision.framework.operation import operation
from isp.vision.framework.options import (
    ODD,
    SMALL,
    Angle,
    Array,
    Point,
    about,
    between,
    check_inside,
)
from isp.vision.transforms.frequency import frequencies

GROUP = "Restoration"
_PROFILES = 400


def _has_light(psf: Any) -> Any:
    if isinstance(psf, np.ndarray):
        sums, sizes = (part.sum(axis=(0, 1), dtype=float) for part in (psf, np.abs(psf)))
        if not (sums > 1e-3 * sizes + 1e-30).all():
            raise ValueError("should have a sum above 0 in each channel")
    return psf


Psf = Annotated[
    Array,
    SMALL,
    AfterValidator(_has_light),
    about("The point spread function, grey or RGB, centred at (rows // 2, columns // 2)."),
]
Length = Annotated[float, between(0, 500, "The length of a straight motion, in pixels.")]
Radius = Annotated[float, between(0, 250, "The radius of a defocus disc, in pixels.")]
Turbulence = Annotated[float, between(0, 1e4, "c in the air's exp(-c·f^(5/3)), f in cycles/pixel.")]


@dataclass(frozen=True)
class Blur:
    """A blur made of any of: a sampled spread, motion, defocus, turbulence and a Gaussian."""

    psf: np.ndarray | None = None
    length: float = 0
    angle: float = 0
    radius: float = 0
    turbulence: float = 0
    sigma: float = 0

    @property
    def reach(self) -> int:
        """About how many pixels far a point spreads; 0 only if it does not."""
        sampled = 0 if self.psf is None else max(self.psf.shape[:2]) / 2
        models = self.length / 2 + self.radius + self.turbulence**0.6 + 3 * self.sigma
        return int(np.ceil(sampled + models))

    def transfer(self, shape: tuple[int, ...]) -> np.ndarray:
        """Return the transfer function at the frequencies of `rfft2`."""
        down, across = frequencies(shape)
        radial = np.hypot(down, across)
        exponent = self.turbulence * radial ** (5 / 3) + 2 * (np.pi * self.sigma * radial) ** 2
        gain = np.exp(-np.minimum(exponent, 30))
        if self.length:
            turn = np.radians(self.angle)
            gain *= np.sinc(self.length * (across * np.cos(turn) - down * np.sin(turn)))
        if self.radius:
            phase = np.maximum(2 * np.pi * self.radius * radial, 1e-6)
            gain *= 2 * scipy.special.j1(phase) / phase
        if self.psf is None:
            return gain
        rows, columns = (np.arange(side) - side // 2 for side in self.psf.shape)
        spread = np.zeros(shape, np.float32)
        weights = self.psf / self.psf.sum(dtype=float)
        np.add.at(spread, (rows[:, None] % shape[0], columns % shape[1]), weights)
        return gain * scipy.fft.rfft2(spread)


def extended(plane: np.ndarray, margin: int) -> np.ndarray:
    """Extend a plane below and to the right with mirror images that fade into each other.

    The result has a size that transforms quickly, and no jump where it wraps round.
    """
    for _ in range(2):
        added = scipy.fft.next_fast_len(len(plane) + 2 * margin, real=True) - len(plane)
        padded = np.pad(plane, [(added, added), (0, 0)], "symmetric")
        fade = np.clip(np.linspace(-1, 2, added, dtype=np.float32), 0, 1)[:, None]
        plane = np.vstack([plane, (1 - fade) * padded[-added:] + fade * padded[:added]]).T
    return np.ascontiguousarray(plane)


def _blurred(plane: np.ndarray, blur: Blur) -> np.ndarray:
    wide = extended(plane, 2 * blur.reach + 8)
    result = scipy.fft.irfft2(scipy.fft.rfft2(wide) * blur.transfer(wide.shape), wide.shape)
    return result[: plane.shape[0], : plane.shape[1]]


@operation(GROUP, "channels", "picture")
def motion_blur(image: np.ndarray, *, length: Length = 9.0, angle: Angle = 0.0) -> np.ndarray:
    """Blur as a steady straight motion does: the transfer function is a sinc."""
    return _blurred(image, Blur(length=length, angle=angle))


@operation(GROUP, "channels", "picture")
def defocus_blur(image: np.ndarray, *, radius: Radius = 4.0) -> np.ndarray:
    """Blur as a lens out of focus does: the transfer function is 2·J₁(x)/x, x = 2π·radius·f."""
    return _blurred(image, Blur(radius=radius))


@operation(GROUP, "channels", "picture")
def turbulence_blur(image: np.ndarray, *, turbulence: Turbulence = 50.0) -> np.ndarray:
    """Blur as turbulent air does in a long exposure (Hufnagel and Stanley)."""
    return _blurred(image, Blur(turbulence=turbulence))


@operation(GROUP, "gray", "response")
def estimate_psf(
    image: np.ndarray,
    *,
    source: Annotated[
        Literal["edge", "point"],
        about("Sharp edges, which give a round blur, or a point of light."),
    ] = "edge",
    position: Annotated[
        Point | None, about("[row, column] of it; else the cleanest edges or the brightest spot.")
    ] = None,
    size: Annotated[int, between(3, 255, "The result's side in pixels; odd."), ODD] = 21,
) -> np.ndarray:
    """Measure the point spread function in the picture itself; save it as NPY for `psf`."""
    if position is not None:
        check_inside("estimate_psf.position", [position], image.shape)
    return (psf_from_edges if source == "edge" else _psf_from_point)(image, size, position)


def _no_blur(size: int) -> np.ndarray:
    return np.pad(np.ones((1, 1)), size // 2)


def _psf_from_point(plane: np.ndarray, size: int, position: Point | None) -> np.ndarray:
    half = size // 2
    if position is None:
        contrast = smoothed(plane, size / 8) - scipy.ndimage.uniform_filter(plane, size)
        position = divmod(int(contrast.argmax()), plane.shape[1])
    center = np.array(position, float)
    grid = np.indices((size, size)) - half
    for _ in range(3):
        patch = scipy.ndimage.map_coordinates(
            plane, grid + np.rint(center)[:, None, None], order=0, mode="reflect"
        )
        rim = patch[np.abs(grid).max(axis=0) == half]
        # Noise around the spot would otherwise add up to a pedestal.
        patch = (patch - np.median(rim)) * (patch > np.median(rim) + 2 * rim.std())
        if patch.sum() <= 0:
            raise InputError("estimate_psf: there is no point brighter than its surroundings")
        center = np.rint(center) + (grid * patch).sum(axis=(1, 2)) / patch.sum()
    return patch / patch.sum()


def psf_from_edges(plane: np.ndarray, size: int, position: Point | None = None) -> np.ndarray:
    """Return the round spread whose projection is the mean profile across the cleanest edges."""
    half = size // 2
    down, right = step_pair(plane, max(1, size / 10))
    strength = suppress_non_maxima(down, right)
    points = np.argwhere(strength > 1e-3)
    if position is not None:
        points = points[np.abs(points - position).max(axis=1) <= size]
        if not len(points):
            raise InputError(f"estimate_psf.position: there is no edge near {list(position)}")
    if not len(points):
        return _no_blur(size)
    points = points[np.argsort(-strength[tuple(points.T)])[: 10 * _PROFILES]]
    at = tuple(points.T)
    units = np.stack([down[at], right[at]]) / strength[at]
    spline = scipy.ndimage.spline_filter(plane, output=np.float32, mode="reflect")
    ends = np.arange(-half - 0.5, half + 1, 0.5)
    places = (ends[1:] + ends[:-1]) / 2
    shifts = np.zeros((len(points), 1))
    for _ in range(2):
        where = points.T[..., None] + units[..., None] * (ends + shifts)
        profiles = scipy.ndimage.map_coordinates(spline, where, mode="reflect", prefilter=False)
        slopes = np.diff(profiles, axis=1)
        weights = np.maximum(slopes, 0) ** 2 + 1e-20
        shifts = shifts + (weights @ places / weights.sum(axis=1))[:, None]
    # A lone step rises steadily, where a line or a texture also falls; and of the lone steps, the
    # steepest were the sharpest in the scene.
    variation = np.abs(slopes).sum(axis=1) + 1e-9
    merit = (slopes.sum(axis=1) / variation) ** 3 * slopes.max(axis=1) / variation
    line_spread = np.median(slopes[np.argsort(-merit)[: min(_PROFILES, len(points) // 8 + 1)]], 0)
    radial = np.hypot(*frequencies((size, size)))
    transfer = np.cos(2 * np.pi * radial[..., None] * places) @ line_spread
    psf = np.maximum(np.fft.fftshift(np.fft.irfft2(transfer, (size, size))), 0)
    return psf / psf.sum() if psf.sum() > 0 else _no_blur(size)

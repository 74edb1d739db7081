"""What a RAW frame records beside its counts."""

from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np
from pydantic import Field

from isp.settings.parameters import Parameters


class Exposure(Parameters):
    """The settings that decide how bright a frame is."""

    seconds: float = Field(gt=0)
    """How long each pixel gathers light."""
    gain: float = Field(default=1.0, gt=0)
    """Analogue and digital gain together, relative to the sensor's base sensitivity."""
    f_number: float | None = Field(default=None, gt=0)
    """Focal length over aperture diameter. In a request, None keeps the present aperture."""


class Box(NamedTuple):
    """A rectangle of pixels."""

    top: int
    left: int
    rows: int
    columns: int

    @property
    def slices(self) -> tuple[slice, slice]:
        """The index that cuts this rectangle out of an array."""
        return slice(self.top, self.top + self.rows), slice(self.left, self.left + self.columns)


@dataclass(frozen=True)
class NoiseProfile:
    """For each colour, variance = shot × signal + read, where 0 is black and 1 is white."""

    shot: tuple[float, ...]
    read: tuple[float, ...]
    steps: tuple[tuple[float, tuple[float, ...], tuple[float, ...]], ...] = ()
    """An HDR sensor's (level, shot, read) in rising order: the terms from each level upwards."""

    def amplified(self, gain: float, share: float = 1.0) -> "NoiseProfile":
        """Return the profile of the signal times a gain, with a share of its variance left."""

        def times(terms: tuple[float, ...], factor: float) -> tuple[float, ...]:
            return tuple(share * factor * term for term in terms)

        steps = (
            (gain * level, times(shot, gain), times(read, gain**2))
            for level, shot, read in self.steps
        )
        return NoiseProfile(times(self.shot, gain), times(self.read, gain**2), tuple(steps))


@dataclass(frozen=True, eq=False)
class ColorCalibration:
    """The (colours, 3) matrix from CIE XYZ to camera values under one illuminant."""

    kelvin: float
    xyz_to_camera: np.ndarray


@dataclass(frozen=True, eq=False)
class GainMap:
    """Lens shading gains on a (points down, points across, planes) grid, as DNG's GainMap.

    `origin` and `spacing` place the grid in (vertical, horizontal) fractions of the frame, where
    the centre of row r lies at (r + 0.5) / rows; outside the grid its edge holds. The map applies
    to every `pitch`-th row and column from `offset`, so a Bayer frame often has four. A map with
    several planes has one for each colour and applies to every pixel.
    """

    gains: np.ndarray
    origin: tuple[float, float]
    spacing: tuple[float, float]
    offset: tuple[int, int] = (0, 0)
    pitch: tuple[int, int] = (1, 1)


@dataclass(frozen=True, eq=False)
class GainTable:
    """Tone mapping by a grid of (points down, points across, n) curves: DNG's ProfileGainTableMap.

    `origin` and `spacing` are as in a `GainMap`. A pixel's input is the sum of its red, green,
    blue, least and greatest value by `weights`, in linear ProPhoto RGB after the baseline
    exposure. That is clipped to 0..1 and raised to `gamma`; gain i is for a result of i / n.
    """

    gains: np.ndarray
    origin: tuple[float, float]
    spacing: tuple[float, float]
    weights: tuple[float, ...]
    gamma: float = 1.0


@dataclass(frozen=True)
class Warp:
    """Distortion and lateral colour, as DNG's WarpRectilinear.

    One row (kr0, kr1, kr2, kr3, kt0, kt1) of `coefficients` serves all colours, or each has its
    own. They lead from a corrected position to the recorded one. `center` is in (vertical,
    horizontal) fractions of the frame, and the radius is 1 at the farthest corner.
    """

    coefficients: tuple[tuple[float, ...], ...]
    center: tuple[float, float] = (0.5, 0.5)


@dataclass(frozen=True)
class Shot:
    """Which camera took a frame, and when. It becomes a picture's EXIF."""

    make: str = ""
    model: str = ""
    lens: str = ""
    iso: float | None = None
    focal_length_mm: float | None = None
    taken: datetime | None = None
    exif: bytes | None = None
    """The source file's own EXIF block, where it has one, without its RAW-only tags."""


@dataclass(frozen=True)
class Readout:
    """What a live camera reports with a frame."""

    index: int
    """The count of frames before this one."""
    seconds: float
    """The camera's clock at the start of the exposure."""
    lens_position: float
    """Where the focus motor stood by its own count, which backlash makes inexact."""
    lens_moving: bool = False
    """Whether the lens travelled or settled during the exposure."""


def shutter_text(seconds: float) -> str:
    """Write an exposure time as a photographer does."""
    return f"1/{1 / seconds:.0f} s" if seconds < 0.2 else f"{seconds:.3g} s"

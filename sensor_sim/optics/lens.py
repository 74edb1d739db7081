"""The lens's settings, and the thin-lens formulas."""

import math
from pathlib import Path
from typing import Self

from pydantic import Field, field_validator, model_validator

from isp.errors import SettingError
from isp.projection import Intrinsics
from isp.settings.parameters import Parameters


class Lens(Parameters):
    """A thin lens, or a pinhole. A corner is that of the whole sensor."""

    focal_length_mm: float = Field(default=50.0, ge=0.1, le=1e5)
    """For a pinhole, its distance from the sensor."""
    f_number: float = Field(default=2.8, ge=0.5, le=2000)
    """The aperture at the start, and the widest that firmware may choose."""
    narrowest_f_number: float | None = Field(default=None, ge=0.5, le=2000)
    """How far the iris closes. None is a fixed aperture."""
    rated_f_number: float | None = Field(default=None, ge=0.5, le=2000)
    """The aperture at which vignetting and aberrations are stated. None is `f_number`."""
    pinhole_um: float | None = Field(default=None, ge=1, le=1e4)
    """The diameter of a pinhole that takes the lens's place."""
    transmission: float = Field(default=1.0, gt=0, le=1)
    """The share of the light that the glass passes."""
    blades: int = Field(default=0, ge=0, le=24)
    """The sides of the iris. 0 is round."""
    blade_degrees: float = Field(default=0.0, ge=-360, le=360)
    """How the iris is turned."""
    defocus: bool = True
    """Whether what lies off the plane of focus blurs."""
    diffraction: bool = True
    """Whether the aperture limits resolution."""
    breathing: float = Field(default=1.0, ge=0, le=2)
    """How the image grows with close focus: 1 as a thin lens's does, 0 not at all."""
    natural_vignetting: bool = True
    """Whether light falls off as the fourth power of the field angle's cosine."""
    vignetting_stops: float = Field(default=0.0, ge=0, le=6)
    """The further loss in a corner, which shrinks as the iris closes."""
    color_shading: float = Field(default=0.0, ge=-0.9, le=0.9)
    """The share of red that a corner loses against green; blue gains a little."""
    shading_table: Path | tuple[tuple[tuple[float, ...], ...], ...] | None = None
    """Measured gains that undo the shading, as (points down, points across, colours) from corner
    to corner, or their .npy file. They take the place of the three settings above."""
    distortion: float = Field(default=0.0, ge=-0.14, le=0.3)
    """How far a corner moves outwards, over its radius. Barrel is negative."""
    intrinsics: Intrinsics | None = Field(default=None, json_schema_extra={"format": "table"})
    """An OpenCV calibration, which then sets the view. Such a lens does not breathe."""
    lateral_color: float = Field(default=0.0, ge=-0.02, le=0.02)
    """How much larger the image is at 610 nm than at 460 nm, as a share."""
    longitudinal_color_um: float = Field(default=0.0, ge=-1e4, le=1e4)
    """How much farther behind the lens 610 nm focuses than 460 nm."""
    spherical_waves: float = Field(default=0.0, ge=0, le=50)
    """Spherical aberration at the pupil's rim, in waves of 550 nm."""
    astigmatism_um: float = Field(default=0.0, ge=-1e4, le=1e4)
    """How much farther behind the lens a corner's radial lines focus than its tangential ones."""
    field_curvature_um: float = Field(default=0.0, ge=-1e4, le=1e4)
    """How much nearer to the lens a corner focuses than the centre."""
    cats_eye: float = Field(default=0.0, ge=0, le=0.8)
    """The share of a blur circle's width that the barrel cuts off in a corner."""
    psf_grid: Path | None = None
    """An .npz file of point spreads, measured across the field at best focus."""
    corner_blur_um: float = Field(default=0.0, ge=0, le=1000)
    """The standard deviation of the further blur in a corner."""
    flare: float = Field(default=0.0, ge=0, le=0.5)
    """The share of the light that scatters into a wide glow."""
    circle_of_confusion_um: float | None = Field(default=None, gt=0)
    """The blur that counts as sharp. None is two pixels, or diagonal / 1500 if that is more."""

    @field_validator("blades")
    @classmethod
    def _encloses_an_area(cls, blades: int) -> int:
        if blades in (1, 2):
            raise ValueError(f"an iris needs at least 3 blades, or 0 for a round one, not {blades}")
        return blades

    @model_validator(mode="after")
    def _is_stated_once(self) -> Self:
        if self.intrinsics is not None and self.distortion:
            raise ValueError("intrinsics state the distortion themselves, so set distortion to 0")
        return self

    def on_sensor(
        self, shape: tuple[int, int], pitch_m: float, *, distorted: bool = True
    ) -> Intrinsics:
        """Return the geometry on a whole sensor; without `distorted`, leave `distortion` out."""
        if self.intrinsics is not None:
            return self.intrinsics.resized(shape[1], shape[0])
        focal = self.focal_length_m / pitch_m
        pinhole = Intrinsics.pinhole(shape[1], shape[0], focal)
        k1 = self.distortion * (2 * focal / math.hypot(*shape)) ** 2
        return pinhole.updated({"coefficients": (k1,)}) if distorted and k1 else pinhole

    @property
    def focal_length_m(self) -> float:
        """The focal length in metres."""
        return self.focal_length_mm / 1000

    @property
    def f_numbers(self) -> tuple[float, float]:
        """The widest and the narrowest aperture."""
        if self.pinhole_um is not None:
            return (1000 * self.focal_length_mm / self.pinhole_um,) * 2
        return self.f_number, max(self.f_number, self.narrowest_f_number or 0)

    def opening(self, f_number: float) -> float:
        """Return the pupil's diameter relative to the rated one, and at most 1."""
        return min(1.0, (self.rated_f_number or self.f_numbers[0]) / f_number)

    @property
    def curvature_dioptres(self) -> float:
        """How much farther than it is a corner seems to the focus."""
        if self.pinhole_um is not None:
            return 0.0
        return self.field_curvature_um * 1e-6 / self.focal_length_m**2

    def check_distance(self, distance_m: float, name: str) -> None:
        """Refuse a distance at which a lens forms no image."""
        if self.pinhole_um is None and not distance_m > self.focal_length_m:
            raise SettingError(
                f"{name}: {distance_m:g} m is not beyond the focal length "
                f"(lens.focal_length_mm = {self.focal_length_mm:g}), so no image forms"
            )

    def image_scale(self, dioptres: float) -> float:
        """Return the image's size at a focus, over its size at infinity."""
        if self.pinhole_um is not None or self.intrinsics is not None:
            return 1.0
        return 1 + self.breathing * (1 / (1 - self.focal_length_m * dioptres) - 1)

    def blur_m_per_dioptre(self, f_number: float, dioptres: float) -> float:
        """Return the blur circle's diameter for each dioptre between a point and the focus."""
        if self.pinhole_um is not None or not self.defocus:
            return 0.0
        return self.focal_length_m**2 / (f_number * (1 - self.focal_length_m * dioptres))

    def hyperfocal_m(self, circle_m: float, f_number: float | None = None) -> float:
        """Return the nearest focus at which infinity blurs by no more than this circle."""
        length = self.focal_length_m
        return length**2 / ((f_number or self.f_numbers[0]) * circle_m) + length

    def depth_of_field_m(
        self, distance_m: float, circle_m: float, f_number: float | None = None
    ) -> tuple[float, float]:
        """Return the nearest and farthest distance that blur by no more than this circle."""
        self.check_distance(distance_m, "distance_m")
        focus = 1 / distance_m
        blur = self.blur_m_per_dioptre(f_number or self.f_numbers[0], focus)
        margin = circle_m / blur if blur else math.inf
        return 1 / (focus + margin), 1 / (focus - margin) if focus > margin else math.inf

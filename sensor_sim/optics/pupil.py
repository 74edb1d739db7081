"""The pupil's shape and wavefront, its geometric image, and a moving point's track."""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from sensor_sim.optics.lens import Lens

_REFERENCE_M = 550e-9
# Below this many cells, the wavelength no longer shapes a defocused point.
_LEAST_DIFFRACTION = 0.06


class Pupil(NamedTuple):
    """The aperture as one place in the field sees it. Lengths are in cells of the image."""

    blades: int = 0
    degrees: float = 0.0
    side: int = 0
    """-1 or 1 for the half that one diode of a dual pixel sees."""
    diffraction: float = 0.0
    """The wavelength times the f-number."""
    spherical: float = 0.0
    """How far the rim's rays miss the centre at best focus."""
    astigmatism: float = 0.0
    """The blur's radius in a corner, halfway between the two line foci."""
    cats_eye: float = 0.0
    """The share of the rated pupil's width that the barrel hides from a corner."""
    opening: float = 1.0
    """The pupil's diameter over the rated one."""
    field: tuple[float, float] = (0.0, 0.0)
    """(down, across) from the centre, with a corner at a distance of 1."""

    @classmethod
    def of(
        cls, lens: Lens, f_number: float, wavelength_m: float, cell_m: float, side: int = 0
    ) -> Self:
        """Return a lens's pupil. A pinhole has none, since its transfer function holds it all."""
        if lens.pinhole_um is not None:
            return cls(side=side)
        opening = lens.opening(f_number)
        diffraction = wavelength_m * f_number / cell_m * lens.diffraction
        cats_eye = lens.cats_eye if opening > 1 - lens.cats_eye else 0.0
        return cls(
            lens.blades,
            lens.blade_degrees,
            side,
            # Rounding lets nearly equal apertures share their spreads.
            float(f"{diffraction:.3g}") if diffraction > _LEAST_DIFFRACTION else 0.0,
            4 * f_number * lens.spherical_waves * _REFERENCE_M * opening**4 / cell_m,
            lens.astigmatism_um * 1e-6 / (4 * f_number * cell_m),
            cats_eye,
            opening if cats_eye else 1.0,
        )

    @property
    def varies(self) -> bool:
        """Whether it differs across the field."""
        return bool(self.astigmatism or self.cats_eye)

    def at(self, down: float, across: float) -> Self:
        """Return it as another place in the field sees it."""
        return self._replace(field=(round(down, 4), round(across, 4))) if self.varies else self

    @property
    def aberration(self) -> float:
        """How far rays stray at most from where defocus alone puts them."""
        return self.spherical + abs(self.astigmatism) * math.hypot(*self.field) ** 2

    @property
    def detail(self) -> float:
        """The size of the finest detail in a sharp image."""
        return max(1.0, 0.8 * self.diffraction)

    @property
    def corner(self) -> float:
        """The radius of the iris's corners, over that of a disc of its area."""
        angle = 2 * math.pi / max(self.blades, 1)
        return math.sqrt(angle / math.sin(angle)) if self.blades else 1.0

    def inside(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return how far points lie inside the outline. A round pupil's radius is 1."""
        if self.blades:
            angle = math.pi / self.blades
            normals = math.radians(self.degrees) + 2 * angle * np.arange(self.blades)[:, None, None]
            farthest = (x * np.sin(normals) + y * np.cos(normals)).max(axis=0)
            depth = self.corner * math.cos(angle) - farthest
        else:
            depth = 1 - np.hypot(y, x)
        if self.cats_eye:
            # Seen at a slant, the barrel's front and back rims move apart across the pupil.
            rim = self.corner / self.opening
            for shift in (-rim * self.cats_eye, rim * self.cats_eye):
                away = np.hypot(y - shift * self.field[0], x - shift * self.field[1])
                depth = np.minimum(depth, rim - away)
        return depth

    def wavefront(self, radius: float, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the wavefront, scaled so that its slope at a point is where that ray lands."""
        squared, (down, across) = y**2 + x**2, self.field
        saddle = (y * down + x * across) ** 2 - (x * down - y * across) ** 2
        return (squared * (radius + self.spherical * (squared - 1)) + self.astigmatism * saddle) / 2


def defocus_psf(radius: float, pupil: Pupil) -> np.ndarray:
    """Return the pupil's image, with the area of a disc of this many cells' radius.

    The radius is positive for a point beyond the focus, and the image turns over with its sign.
    """
    size = max(abs(radius), 1e-9)
    reach = math.ceil(size * pupil.corner + 0.5) + abs(pupil.side)
    y, x = np.ogrid[-reach : reach + 1, -reach : reach + 1]
    psf = np.clip(size * pupil.inside(y / size, x / size) + 0.5, 0, 1)
    psf /= psf.sum()
    # A disc of under a cell covers only that cell, yet it does blur. Giving it the disc's variance
    # keeps sharpness rising all the way to the focus.
    missing = size**2 / 4 - float((psf * x**2).sum())
    if missing > 0 and size < 1.5:
        for axis in (0, 1):
            psf = ndimage.convolve1d(psf, [missing / 2, 1 - missing, missing / 2], axis)
    if pupil.side:
        psf = psf * (1 + np.sign(x) * pupil.side)
        # Likewise for a half disc's centroid, which is what phase detection measures.
        lacking = pupil.side * 4 * size / (3 * math.pi) - float((psf * x).sum())
        psf = ndimage.shift(psf, (0, lacking), order=1, mode="grid-constant")
    return (psf if radius >= 0 else psf[::-1, ::-1]) / psf.sum()


def motion_psf(track: np.ndarray) -> np.ndarray:
    """Return the time that a point spends in each cell, from (n, 2) offsets at equal intervals."""
    reach = np.ceil(np.abs(track).max(axis=0)).astype(int) + 1
    corner, part = np.divmod(track + reach, 1)
    rows, columns = corner.astype(int).T
    psf = np.zeros(2 * reach + 1)
    for down, row_weight in enumerate((1 - part[:, 0], part[:, 0])):
        for right, column_weight in enumerate((1 - part[:, 1], part[:, 1])):
            np.add.at(psf, (rows + down, columns + right), row_weight * column_weight)
    return psf / len(track)

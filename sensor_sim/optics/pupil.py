"""Point-spread functions of geometric optics: the pupil's shape, and a moving point's track."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage


class Pupil(NamedTuple):
    """The aperture's shape. `side` is -1 or 1 for the half that one diode of a dual pixel sees."""

    blades: int = 0
    degrees: float = 0.0
    side: int = 0


def defocus_psf(radius: float, pupil: Pupil) -> np.ndarray:
    """Return the pupil's image, with the area of a disc of this many cells' radius.

    The radius is positive for a point beyond the focus, and the image turns over with its sign.
    """
    size = abs(radius)
    corner = size
    if pupil.blades:
        angle = math.pi / pupil.blades
        apothem = size * math.sqrt(angle / math.tan(angle))
        corner = apothem / math.cos(angle)
    reach = math.ceil(corner + 0.5) + abs(pupil.side)
    y, x = np.ogrid[-reach : reach + 1, -reach : reach + 1]
    if pupil.blades:
        normals = math.radians(pupil.degrees) + 2 * angle * np.arange(pupil.blades)[:, None, None]
        inside = apothem - (x * np.sin(normals) + y * np.cos(normals)).max(axis=0)
    else:
        inside = size - np.hypot(y, x)
    psf = np.clip(inside + 0.5, 0, 1)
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

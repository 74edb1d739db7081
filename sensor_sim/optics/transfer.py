"""The blur that does not change with focus: diffraction, the anti-aliasing filter, the pixel."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from isp.engine.threads import for_strips, thread_count
from sensor_sim.optics.lens import Lens
from sensor_sim.optics.resample import darkest_nearby

_TABLE_LENGTH = 512
_MOST_NODES = 1024
_NEAR_CELLS = 2


class Sampling(NamedTuple):
    """Lengths on the sensor, in metres."""

    cell: float
    pixel_aperture: float
    beam_split: float


def diffraction_otf(shear: np.ndarray) -> np.ndarray:
    """Return a perfect round pupil's transfer function, at these shares of its cut-off."""
    shear = np.minimum(shear, 1)
    return (np.arccos(shear) - shear * np.sqrt(1 - shear**2)) * 2 / np.pi


def lens_otf(
    lens: Lens, f_number: float, wavelength_m: float, cycles_per_m: np.ndarray, dioptres: float
) -> np.ndarray:
    """Return a perfect pupil's transfer function: the overlap of two shifted ones (Hopkins).

    A pinhole is a lens without power, so a point at these dioptres is defocused in it.
    """
    # Geometric optics is the limit of a short wavelength.
    wavelength_m *= 1 if lens.diffraction else 1e-6
    shear = np.minimum(cycles_per_m * wavelength_m * f_number, 1)
    if lens.pinhole_um is None or not lens.defocus:
        if lens.psf_grid is None:
            return diffraction_otf(shear)
        # Measured spreads hold the rated aperture's diffraction. Closing the iris adds the rest.
        measured = diffraction_otf(shear * lens.opening(f_number))
        return np.maximum(diffraction_otf(shear), 1e-12) / np.maximum(measured, 1e-12)
    defocus_m = (lens.pinhole_um * 1e-6) ** 2 / 8 * (1 / lens.focal_length_m + dioptres)
    wavenumber = 2 * np.pi / wavelength_m
    turns = 4 * wavenumber * abs(defocus_m) * shear.max()
    nodes = int(min(48 + turns, _MOST_NODES))
    # The midpoint rule over half of the overlap, with nodes crowded towards its pointed end.
    angles = (np.arange(nodes) + 0.5) * np.pi / (2 * nodes)
    s = shear[:, None]
    x = (1 - s) * np.sin(angles)
    area = np.sqrt(np.maximum(1 - (x + s) ** 2, 0)) * (1 - s) * np.cos(angles)
    total = (np.cos(wavenumber * 4 * s * x * defocus_m) * area).mean(axis=1)
    return total / (np.cos(angles) ** 2).mean()


def apply_transfer(
    plane: np.ndarray,
    lens: Lens,
    f_number: float,
    wavelength_m: float,
    dioptres: float,
    sampling: Sampling,
) -> None:
    """Blur a plane in place. The cosine transform mirrors its edges."""
    highest = np.sqrt(0.5) / sampling.cell
    if lens.diffraction:
        highest = min(highest, 1 / (wavelength_m * f_number))
    radii = np.linspace(0, highest, _TABLE_LENGTH)
    otf = lens_otf(lens, f_number, wavelength_m, radii, dioptres)
    down, across = (_frequencies(count) / sampling.cell for count in plane.shape)
    vertical, horizontal = (_sensor_otf(count, sampling) for count in plane.shape)
    if otf.min() > 0.9999 and np.allclose(horizontal, 1):
        return
    spectrum = fft.dctn(plane, workers=thread_count())

    def multiply(first: int, end: int) -> None:
        radial = np.interp(np.sqrt(down[first:end, None] ** 2 + across**2), radii, otf)
        spectrum[first:end] *= radial * vertical[first:end, None] * horizontal

    for_strips(multiply, len(plane))
    # A grid's limited band rings beside a lamp. But a point spread is never negative, so a cell
    # gets at least the darkest value near it, times the share of the spread that lies that near.
    floor = darkest_nearby(plane, _NEAR_CELLS)
    floor *= np.float32(_share_nearby(radii, otf, sampling))
    np.maximum(fft.idctn(spectrum, overwrite_x=True, workers=thread_count()), floor, out=plane)


def _share_nearby(
    radii: np.ndarray, otf: np.ndarray, sampling: Sampling, count: int = 256
) -> float:
    """Return the share of the point spread that lies within `_NEAR_CELLS` each way."""
    cycles, side = np.arange(count) / (2 * count), 2 * _NEAR_CELLS + 1
    weights = side * np.sinc(side * cycles) / np.sinc(cycles) * _sensor_otf(count, sampling) / count
    weights[0] /= 2
    frequencies = _frequencies(count) / sampling.cell
    radial = np.interp(np.hypot(frequencies[:, None], frequencies), radii, otf)
    return float(np.clip(np.einsum("y,yx,x", weights, radial, weights), 0, 1))


def _frequencies(count: int) -> np.ndarray:
    """Return cycles a cell, levelled off towards the grid's limit, where a kink would ring."""
    cycles = np.arange(count) / (2 * count)
    return cycles - np.maximum(cycles - 0.4, 0) ** 2 / 0.2


def _sensor_otf(count: int, sampling: Sampling) -> np.ndarray:
    # A pixel of a whole number of cells has no kink to begin with.
    cells = sampling.pixel_aperture / sampling.cell
    is_smooth = np.isclose(cells, round(cells)) and not sampling.beam_split
    cycles = np.arange(count) / (2 * count) if is_smooth else _frequencies(count)
    cycles_per_m = cycles / sampling.cell
    # A scene gives each cell's mean, which is already a blur of one cell's width.
    aperture = np.sinc(cycles_per_m * sampling.pixel_aperture) / np.sinc(
        cycles_per_m * sampling.cell
    )
    return aperture * np.cos(np.pi * cycles_per_m * sampling.beam_split)


def soften_corners(plane: np.ndarray, sigma_cells: float) -> None:
    """Blur a plane in place, with a variance that grows as the fourth power of the field radius."""
    y, x = (np.arange(count, dtype=np.float32) - (count - 1) / 2 for count in plane.shape)
    squared = (y[:, None] ** 2 + x**2) / max(y[0] ** 2 + x[0] ** 2, 1)
    soft = plane.copy()
    for axis in (0, 1):
        if sigma_cells < 0.7:
            side = sigma_cells**2 / 2
            ndimage.convolve1d(soft, [side, 1 - 2 * side, side], axis, soft)
        else:
            ndimage.gaussian_filter1d(soft, min(sigma_cells, len(plane)), axis, output=soft)
    plane += squared**2 * (soft - plane)

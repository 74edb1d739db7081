"""The blur that does not change with focus: diffraction, the anti-aliasing filter, the pixel."""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, ndimage

from isp.engine.intrinsics.floats import LANES, counting, get, get_in_row, put, put_first, repeat
from isp.engine.jit import inline, kernel
from isp.engine.threads import for_strips, strip_rows, thread_count
from sensor_sim.optics.core_and_halo import CoreAndHalo
from sensor_sim.optics.lens import Lens
from sensor_sim.sharing import MOST_SHARED_PIXELS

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
    # Only a pinhole's blur depends on the distance.
    dioptres = dioptres if lens.pinhole_um else 0.0
    found = _transfer(lens, f_number, wavelength_m, dioptres, sampling, plane.shape)
    if found is None:
        return
    blur, nearby = found
    sharp = np.ascontiguousarray(plane, np.float32)
    blurred, height = blur(sharp), strip_rows(plane.shape[1])

    def floor_strip(first: int, end: int) -> None:
        line = np.zeros(plane.shape[1] + 2 * LANES, np.float32)
        _floor_rows(sharp, nearby, first, end, line, blurred)

    for_strips(floor_strip, len(plane), height=height)
    plane[:] = blurred


@lru_cache(maxsize=32)
def _transfer(
    lens: Lens,
    f_number: float,
    wavelength_m: float,
    dioptres: float,
    sampling: Sampling,
    shape: tuple[int, int],
) -> tuple[Callable[[np.ndarray], np.ndarray], float] | None:
    """Return what blurs planes of a shape, and `_share_nearby`; or None if nothing blurs."""
    highest = np.sqrt(0.5) / sampling.cell
    if lens.diffraction:
        highest = min(highest, 1 / (wavelength_m * f_number))
    radii = np.linspace(0, highest, _TABLE_LENGTH)
    otf = lens_otf(lens, f_number, wavelength_m, radii, dioptres)
    if otf.min() > 0.9999 and np.allclose(_sensor_otf(shape[1], sampling), 1):
        return None
    table = np.append(otf, otf[-1]).astype(np.float32)

    @cache
    def factors(count: int, part: int) -> np.ndarray:
        squared = (_frequencies(count) / sampling.cell / radii[1]) ** 2
        return np.array([squared, _sensor_otf(count, sampling)], np.float32)[
            :, : count // part
        ].copy()

    def multiply(spectrum: np.ndarray, shape: tuple[int, ...], part: int = 1) -> np.ndarray:
        down, across = (factors(count, part) for count in shape)
        for_strips(
            lambda a, b: _multiply_rows(table, down, across, a, b, spectrum),
            len(spectrum),
            height=strip_rows(shape[1]),
        )
        return spectrum

    def lowest(shape: tuple[int, int], part: int) -> np.ndarray:
        return multiply(np.ones([count // part for count in shape], np.float32), shape, part)

    def by_transform(plane: np.ndarray) -> np.ndarray:
        spectrum = multiply(fft.dctn(plane, workers=thread_count()), shape)
        return fft.idctn(spectrum, overwrite_x=True, workers=thread_count())

    # The halo's transfer function is kept, which for a large sensor would cost too much memory.
    split = CoreAndHalo.of(lowest, shape) if shape[0] * shape[1] <= MOST_SHARED_PIXELS else None
    return split.blur if split else by_transform, _share_nearby(radii, otf, sampling)


@kernel(distinct=True, allocates=False)
def _multiply_rows(
    otf: np.ndarray,
    down: np.ndarray,
    across: np.ndarray,
    first: int,
    end: int,
    spectrum: np.ndarray,
) -> None:
    """`down` and `across` hold the squared frequency in entries of `otf`, and the sensor's part."""
    for y in range(first, end):
        row = np.uint64(y)
        for x in range(spectrum.shape[1]):
            place = min(np.sqrt(down[0, row] + across[0, x]), np.float32(_TABLE_LENGTH - 1))
            entry = np.uint32(place)
            value = otf[entry] + (place - np.float32(entry)) * (
                otf[entry + np.uint32(1)] - otf[entry]
            )
            spectrum[row, x] *= value * down[1, row] * across[1, x]


@kernel(allocates=False)
def _floor_rows(
    sharp: np.ndarray, share: float, first: int, end: int, line: np.ndarray, blurred: np.ndarray
) -> None:
    """Give each cell at least the darkest value near it, times the spread's share that near.

    A grid's limited band rings beside a lamp, but a point spread is never negative.
    """
    rows, columns = sharp.shape
    for y in range(first, end):
        for x in range(0, columns + 2 * _NEAR_CELLS, LANES):
            darkest = repeat(np.inf)
            for row in range(max(y - _NEAR_CELLS, 0), min(y + _NEAR_CELLS + 1, rows)):
                darkest = min(darkest, get_in_row(sharp, row * columns, x - _NEAR_CELLS, columns))
            put(line, x, darkest)
        for x in range(0, columns, LANES):
            darkest = get(line, x)
            for beside in range(1, 2 * _NEAR_CELLS + 1):
                darkest = min(darkest, get(line, x + beside))
            value = max(get_in_row(blurred, y * columns, x, columns), share * darkest)
            put_first(blurred, y * columns + x, value, columns - x)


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
    sharp = plane.copy()
    # Up to here three taps each way have the variance, and the kernel applies them itself.
    side = sigma_cells**2 / 2 if sigma_cells < 0.7 else 0.0
    if not side:
        ndimage.gaussian_filter(sharp, min(sigma_cells, len(plane)), output=plane)
    source = sharp if side else plane
    for_strips(
        lambda a, b: _soften_rows(sharp, source, side, a, b, plane),
        len(plane),
        height=strip_rows(plane.shape[1]),
    )


@inline
def _three_taps(plane: np.ndarray, row: int, x: int, side: float) -> Any:
    rows, columns = plane.shape
    start = min(max(row, 0), rows - 1) * columns
    beside = get_in_row(plane, start, x - 1, columns) + get_in_row(plane, start, x + 1, columns)
    return side * beside + (1 - 2 * side) * get_in_row(plane, start, x, columns)


@kernel(allocates=False)
def _soften_rows(
    sharp: np.ndarray, source: np.ndarray, side: float, first: int, end: int, out: np.ndarray
) -> None:
    rows, columns = sharp.shape
    per_corner = 1 / max(((rows - 1) / 2) ** 2 + ((columns - 1) / 2) ** 2, 1)
    for y in range(first, end):
        for x in range(0, columns, LANES):
            soft = (1 - 2 * side) * _three_taps(source, y, x, side)
            if side:
                soft += side * (
                    _three_taps(source, y - 1, x, side) + _three_taps(source, y + 1, x, side)
                )
            across, value = (
                counting(x - (columns - 1) / 2),
                get_in_row(sharp, y * columns, x, columns),
            )
            squared = (across * across + (y - (rows - 1) / 2) ** 2) * per_corner
            put_first(out, y * columns + x, value + squared * squared * (soft - value), columns - x)

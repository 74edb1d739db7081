"""What defocus and aberrations add to a perfect lens's blur, by the pupil's wave optics.

A sharp image already holds the diffraction of a perfect pupil. No wavefront passes more contrast
than that, so the rest is the ratio of two autocorrelations of the pupil, which is at most 1. Far
from the focus it becomes the transform of the pupil's geometric image, which then takes over.
"""

import itertools
import math
from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

from sensor_sim.optics.psf_fit import fit_psf, frequencies, mixed
from sensor_sim.optics.pupil import Pupil, defocus_psf
from sensor_sim.optics.transfer import diffraction_otf

# Geometric optics begins at the larger of these radii, and has taken over at 1.4 times that.
_GEOMETRIC_CELLS, _GEOMETRIC_DIFFRACTIONS, _HANDED_OVER = 3.0, 15.0, 1.4
_KNOTS_PER_E_FOLD = 17
_FEWEST_SAMPLES, _MOST_SAMPLES = 20, 384
_RAY_PLACES = 320
# With this much diffraction, a sharp image is soft enough to bear negative weights.
_SOFT_CELLS = 0.7
# They lie within this many diffraction lengths of the centre, in this share of the spread.
_CORE, _FREE_SHARE = 4.0, 0.65
# Beyond these many cells, a coarser grid serves even a spread with a sharp core.
_WIDEST_ABERRATION, _WIDEST_DIFFRACTION = 64, 12


def knot_radius(knot: np.ndarray | int, pupil: Pupil) -> np.ndarray:
    """Return the radii at which spreads are tabulated: even near 0, and then 6 % apart."""
    return 2 * pupil.detail * np.sinh(np.divide(knot, _KNOTS_PER_E_FOLD))


def grid_scale(radius: float, pupil: Pupil, widest: float) -> int:
    """Return how much coarser a grid may be, if a plain disc may reach `widest` cells on it."""
    # Spherical aberration folds rays into a sharp ring up to five times its size from the focus.
    caustic = pupil.aberration + 4 * pupil.spherical
    excess = max(
        (abs(radius) - caustic) / (widest * pupil.detail),
        (abs(radius) + pupil.aberration) / _WIDEST_ABERRATION if pupil.aberration else 1,
        pupil.diffraction / _WIDEST_DIFFRACTION,
        1,
    )
    return int(2 ** math.ceil(math.log2(excess)))


def point_spread(radius: float, pupil: Pupil, scale: int = 1) -> np.ndarray:
    """Return the spread for a geometric blur of this signed radius, on a grid of `scale` cells."""
    if min(pupil.field) < 0 and not pupil.blades and not pupil.side:
        # The four quarters of the field mirror each other.
        down, across = (-1 if part < 0 else 1 for part in pupil.field)
        mirror = pupil._replace(field=(abs(pupil.field[0]), abs(pupil.field[1])))
        return point_spread(radius, mirror, scale)[::down, ::across]
    if radius < 0 and not pupil.aberration:
        return point_spread(-radius, pupil, scale)[::-1, ::-1]
    share = _wave_share(radius, pupil)
    parts = []
    if share < 1:
        # Reducing and enlarging blur too, by a variance of a quarter of a coarse cell squared.
        coarse = math.sqrt(max((radius / scale) ** 2 - 1 + 1 / scale**2, 0))
        parts.append((1 - share, defocus_psf(coarse, pupil)))
    if share > 0:
        knot = math.floor(math.asinh(radius / (2 * pupil.detail)) * _KNOTS_PER_E_FOLD + 1e-6)
        low, high = knot_radius(np.array([knot, knot + 1]), pupil)
        part = (radius - low) / (high - low)
        if not pupil.aberration:
            # Contrast falls with the square of the radius, and the focus curve's top is round.
            part *= (radius + low) / (high + low)
        parts.append((share * (1 - part), _fitted(knot, pupil, scale)))
        if part > 1e-5:
            parts.append((share * part, _fitted(knot + 1, pupil, scale)))
    return mixed(parts)


def fine_spread(radius: float, pupil: Pupil) -> np.ndarray:
    """Return `point_spread` on the cells themselves, however wide it is."""
    scale = grid_scale(radius, pupil, math.inf) if _wave_share(radius, pupil) else 1
    psf = point_spread(radius, pupil, scale)
    if scale > 1:
        psf = np.pad(psf, 1)
        psf = ndimage.zoom(psf, [(scale * (count - 1) + 1) / count for count in psf.shape], order=1)
    return psf / psf.sum()


def _wave_share(radius: float, pupil: Pupil) -> float:
    if pupil.aberration:
        return 1.0
    if pupil.side:
        # Phase detection measures the centroid, in which waves and rays agree.
        return 0.0
    start = max(_GEOMETRIC_CELLS, _GEOMETRIC_DIFFRACTIONS * pupil.diffraction)
    done = min(max((abs(radius) / start - 1) / (_HANDED_OVER - 1), 0), 1)
    return 1 - done * done * (3 - 2 * done)


@lru_cache(maxsize=4096)
def _fitted(knot: int, pupil: Pupil, scale: int) -> np.ndarray:
    if not knot and not pupil.aberration:
        return np.ones((1, 1))
    radius, diffraction = float(knot_radius(knot, pupil)), pupil.diffraction / scale
    lit = _footprint(radius, pupil, scale)
    reach = len(lit) // 2
    size = 2 * fft.next_fast_len(math.ceil(max(1.3 * reach + 4, _FEWEST_SAMPLES * diffraction / 2)))
    transfer = (_wave_transfer if diffraction else _ray_transfer)(radius, pupil, scale, size)
    down, across = frequencies(size)
    cell = np.sinc(down / scale) * np.sinc(across / scale)
    resampling = (np.sinc(down) * np.sinc(across) / cell) ** 3
    importance = diffraction_otf(diffraction * np.hypot(down, across)) * resampling * cell
    psf = fit_psf(transfer / resampling, importance, lit)
    if min(diffraction, pupil.aberration) < _SOFT_CELLS or abs(radius) > 4 * pupil.diffraction:
        return psf
    # An aberration's core can be as narrow as the Airy disc, which positive weights only widen.
    # A freer fit follows it, and the positive one fills the dark rings that this would overdraw.
    free = fit_psf(transfer / resampling, importance, lit, _CORE * diffraction)
    # The core is gone at a wave of defocus.
    share = _FREE_SHARE * min(2 - abs(radius) / (2 * pupil.diffraction), 1)
    return mixed([(1 - share, psf), (share, free)])


def _footprint(radius: float, pupil: Pupil, scale: int) -> np.ndarray:
    """Mark the cells that rays or their fringes reach. A fit left free would scatter ghosts."""
    extent = (abs(radius) + pupil.aberration + 4 * pupil.spherical) / scale
    ends, _ = _rays(radius, pupil, scale, math.ceil(16 + 3 * extent))
    fringes = 2 * pupil.diffraction / scale + 0.5 * bool(pupil.diffraction)
    reach = math.ceil(np.abs(ends).max() + fringes) + 1
    dark = np.ones((2 * reach + 1,) * 2, bool)
    for down, across in itertools.product((np.floor, np.ceil), repeat=2):
        dark[down(ends[0]).astype(int) + reach, across(ends[1]).astype(int) + reach] = False
    return np.asarray(ndimage.distance_transform_edt(dark) <= fringes)


def _rays(radius: float, pupil: Pupil, scale: int, samples: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the (2, n) places where rays land, and each one's light."""
    y, x, opening = _sampled(pupil, samples)
    slopes = np.gradient(pupil.wavefront(radius, y, x.astype(float)) / scale, 2 / samples)
    return np.array(slopes)[:, opening > 0], opening[opening > 0]


def _sampled(pupil: Pupil, samples: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the places and open shares of a grid with this many samples across the pupil."""
    half = math.ceil(samples / 2 * pupil.corner) + 1
    x = np.arange(-half, half + 1, dtype=np.float32) * 2 / samples
    y = x[:, None]
    inside = np.minimum(pupil.inside(y, x), pupil.side * x) if pupil.side else pupil.inside(y, x)
    return y, x, np.clip(inside * samples / 2 + 0.5, 0, 1).astype(np.float32)


def _wave_transfer(radius: float, pupil: Pupil, scale: int, size: int) -> np.ndarray:
    # A wavelength too short to sample is lengthened, while it is still too short to show.
    samples = min(size * scale / pupil.diffraction, max(_MOST_SAMPLES, 4 * size))
    y, x, opening = _sampled(pupil, samples)
    phase = np.pi * samples / (size * scale) * pupil.wavefront(radius, y, x)
    perfect = _autocorrelation(opening, size).real
    aberrated = _autocorrelation(opening * (np.cos(phase) + 1j * np.sin(phase)), size)
    return aberrated / np.maximum(perfect, 1e-4 * perfect[0, 0])


def _ray_transfer(radius: float, pupil: Pupil, scale: int, size: int) -> np.ndarray:
    """Return the transform of where the rays land, which is the limit of a short wavelength."""
    ends, shares = _rays(radius, pupil, scale, 4 * size)
    # Each ray goes to the nearest of places that lie much closer than the cells.
    finer = max(4, _RAY_PLACES // size)
    count = finer * size
    rows, columns = np.rint(ends * finer).astype(int) % count
    light = np.bincount(rows * count + columns, shares, count**2).reshape(count, count)
    down, across = frequencies(size)
    return _lowest(light / light.sum(), size) / (np.sinc(down / finer) * np.sinc(across / finer))


def _autocorrelation(field: np.ndarray, size: int) -> np.ndarray:
    """Return the overlap of a pupil with itself, shifted by a sample for each frequency."""
    length = fft.next_fast_len(max(len(field) + size // 2, size))
    return _lowest(np.abs(fft.fft2(field, (length, length))) ** 2, size)


def _lowest(light: np.ndarray, size: int) -> np.ndarray:
    """Return the part of a transform that a coarser grid of this size has too."""
    rows = np.rint(fft.fftfreq(size, 1 / size)).astype(int)
    return fft.fft(fft.rfft(light)[:, : size // 2 + 1], axis=0)[rows]

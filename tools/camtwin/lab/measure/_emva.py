"""A camera's figures by the linear model of EMVA standard 1288, release 3.1."""

import math
import os
import tempfile
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from camtwin.lab.measure._descriptor import read_descriptor
from camtwin.lab.measure._emva_images import Level, SetReader
from camtwin.lab.measure._measurement import Measurement
from isp.cfa import Cfa
from isp.errors import InputError, SettingError, wrong_type
from isp.files import PathLike
from isp.settings.parameters import normal_key
from sensor_sim import Camera, configured_emva, write_emva_set
from sensor_sim.camera import CameraLike

QUANTIZATION_VARIANCE = 1 / 12
# Below this the converter's steps hide the dark noise, and the standard reports the limit.
_LEAST_DARK_VARIANCE = 0.24


@dataclass(frozen=True, eq=False, repr=False)
class PhotonTransfer(Measurement):
    """The curve behind the figures, in order of light. Signal and variance are above the dark's."""

    seconds: np.ndarray
    photons: np.ndarray
    signal_dn: np.ndarray
    variance_dn2: np.ndarray
    dark_variance_dn2: np.ndarray
    saturation: int
    """The index of the saturation point."""


@dataclass(frozen=True, eq=False, repr=False)
class Emva(Measurement):
    """EMVA 1288 figures. Shares are 0..1, and what the set cannot tell is NaN."""

    gain_dn_per_e: float
    quantum_efficiency: float
    dynamic_range_db: float
    read_noise_e: float
    dark_noise_dn: float
    black_level_dn: float
    saturation_e: float
    saturation_photons: float
    threshold_photons: float
    """The light at which the signal equals the noise."""
    snr_max_db: float
    linearity_error_min: float
    linearity_error_max: float
    dark_current_e_per_s: float
    dsnu_e: float
    prnu: float
    bits: int
    shape: tuple[int, int]
    curve: PhotonTransfer
    notes: tuple[str, ...]
    configured: dict[str, float] = field(default_factory=dict)
    """For a simulated camera, what its settings say should be found."""


def emva(
    descriptor: CameraLike,
    *,
    cfa: str | Cfa | None = None,
    color: str | None = None,
    seed: int | None = None,
    save: PathLike | None = None,
) -> Emva:
    """Analyse the set that an EMVA 1288 descriptor file lists, or a set simulated for a camera.

    The analysis follows the linear model of release 3.1, with exposure time or light as the
    variable. A simulated camera gets 60 steps of exposure time under pulsed, monochromatic light,
    with its defects mapped out and shot noise on. Of an HDR sensor, only the large diode at low
    gain is seen.

    Parameters
    ----------
    descriptor
        The file or its folder; or a `Camera`, its name or its TOML file.
    cfa, color
        For a colour camera, its mosaic and the letter of the colour to analyse; green by default.
    seed, save
        For a camera, the seed of its noise (0 by default) and a folder in which to keep the set.
    """
    if _is_camera(descriptor):
        camera = Camera.load(descriptor)
        with tempfile.TemporaryDirectory(prefix="camtwin-") as scratch:
            written = write_emva_set(camera, save or scratch, seed=seed or 0)
            return replace(_of_set(written, cfa, color), configured=configured_emva(camera))
    if not isinstance(descriptor, str | os.PathLike):
        raise wrong_type("source of EMVA figures", descriptor, "a descriptor's path or a camera")
    if seed is not None or save is not None:
        raise SettingError(f"seed and save go with a camera, and {descriptor} is a recorded set")
    return _of_set(descriptor, cfa, color)


def _is_camera(source: object) -> bool:
    if not isinstance(source, str | os.PathLike):
        return isinstance(source, Camera)
    # A folder that is named after a camera holds a recorded set.
    is_name = isinstance(source, str) and normal_key(source) in Camera.names()
    return (is_name and not Path(source).exists()) or Path(source).suffix.lower() == ".toml"


def _of_set(descriptor: PathLike, cfa: str | Cfa | None, color: str | None) -> Emva:
    listing = read_descriptor(descriptor)
    reader = SetReader(listing, cfa, color)
    levels = reader.levels()
    try:
        return _analyze(levels, listing.bits, listing.shape, [*listing.notes, *reader.notes])
    except InputError as error:
        raise InputError(f"{listing.path}: {error}") from None


def _analyze(levels: list[Level], bits: int, shape: tuple[int, int], notes: list[str]) -> Emva:
    darks = sorted(_pairs(levels, dark=True), key=lambda level: level.seconds)
    brights = sorted(_pairs(levels, dark=False), key=lambda level: level.photons or 0)
    if not darks or len(brights) < 3:
        raise InputError(
            f"needs at least 3 bright (`b`) series and 1 dark (`d`), "
            f"but has {len(brights)} and {len(darks)}"
        )
    curve = _photon_transfer(brights, darks)
    top = curve.signal_dn[curve.saturation]
    linear = np.flatnonzero(curve.signal_dn[: curve.saturation] <= 0.7 * top)
    signal, photons = curve.signal_dn[linear], curve.photons[linear]
    if not (top > 0 and signal @ photons > 0 and signal @ curve.variance_dn2[linear] > 0):
        raise InputError(
            "signal and noise do not grow with the light below 70 % of saturation; "
            "the set needs unprocessed images from the dark up to saturation"
        )
    if curve.saturation == len(brights) - 1:
        notes.append("The set may end before saturation; then capacity and range are too low.")
    gain = float(signal @ curve.variance_dn2[linear] / (signal @ signal))
    efficiency = float(signal @ photons / (photons @ photons)) / gain
    if efficiency > 1.05:
        notes.append("Quantum efficiency is above 1: check the photon counts, and for denoising.")

    times = np.array([level.seconds for level in darks])
    rate, black = _against_time(times, [level.mean for level in darks])
    _, dark_variance = _against_time(times, [level.temporal_variance for level in darks])
    if dark_variance < _LEAST_DARK_VARIANCE:
        notes.append("Dark noise is below the converter's step, so read noise is an upper limit.")
        dark_variance = _LEAST_DARK_VARIANCE
    threshold = (math.sqrt(dark_variance) / gain + 0.5) / efficiency
    capacity = float(curve.photons[curve.saturation])
    dsnu, prnu = _nonuniformity(levels)
    low, high = _linearity_errors(curve)
    return Emva(
        gain_dn_per_e=gain,
        quantum_efficiency=efficiency,
        dynamic_range_db=20 * math.log10(capacity / threshold),
        read_noise_e=math.sqrt(dark_variance - QUANTIZATION_VARIANCE) / gain,
        dark_noise_dn=math.sqrt(dark_variance),
        black_level_dn=black,
        saturation_e=efficiency * capacity,
        saturation_photons=capacity,
        threshold_photons=threshold,
        snr_max_db=10 * math.log10(efficiency * capacity),
        linearity_error_min=low,
        linearity_error_max=high,
        dark_current_e_per_s=rate / gain,
        dsnu_e=dsnu / gain,
        prnu=prnu,
        bits=bits,
        shape=shape,
        curve=curve,
        notes=tuple(notes),
    )


def _pairs(levels: list[Level], *, dark: bool) -> list[Level]:
    """Return the series of two images, or the longer ones in a set that has too few of those."""
    wanted = [level for level in levels if (level.photons is None) == dark]
    pairs = [level for level in wanted if level.images == 2]
    return pairs if 2 * len(pairs) >= len(wanted) else wanted


def _photon_transfer(brights: list[Level], darks: list[Level]) -> PhotonTransfer:
    def columns(levels: list[Level]) -> np.ndarray:
        return np.array([(x.seconds, x.mean, x.temporal_variance) for x in levels]).T

    (seconds, mean, variance), (dark_seconds, *dark) = columns(brights), columns(darks)
    dark_mean, dark_variance = np.array([np.interp(seconds, dark_seconds, x) for x in dark])
    # Saturation is the last peak of the variance. Looking from the bright end passes over a stray
    # point below it, and the height passes over ripples among clipped images.
    peak = int(variance.argmax())
    for index in range(len(variance) - 1, peak, -1):
        if variance[index] >= max(variance[max(index - 2, 0) :].max(), variance[peak] / 2):
            peak = index
            break
    photons = np.array([level.photons for level in brights])
    signal = mean - dark_mean
    return PhotonTransfer(seconds, photons, signal, variance - dark_variance, dark_variance, peak)


def _against_time(seconds: np.ndarray, values: list[float]) -> tuple[float, float]:
    """Return the slope and the value at no exposure. Under three times give no slope."""
    if len(np.unique(seconds.round(12))) < 3:
        return math.nan, values[0]
    slope, start = np.polyfit(seconds / seconds.max(), values, 1)
    return float(slope / seconds.max()), float(start)


def _linearity_errors(curve: PhotonTransfer) -> tuple[float, float]:
    share = curve.signal_dn / curve.signal_dn[curve.saturation]
    used = (share >= 0.05) & (share <= 0.95) & (np.arange(len(share)) < curve.saturation)
    photons, signal = curve.photons[used], curve.signal_dn[used]
    if len(np.unique(photons)) < 3:
        return math.nan, math.nan
    line = np.polynomial.Polynomial.fit(photons, signal, 1, w=1 / signal)
    errors = signal / line(photons) - 1
    return float(errors.min()), float(errors.max())


def _nonuniformity(levels: list[Level]) -> tuple[float, float]:
    """Return DSNU in DN and PRNU, from the longest bright series and the dark one to match."""
    stacks = sorted((level for level in levels if level.images > 2), key=lambda x: -x.images)
    bright = next((level for level in stacks if level.photons is not None), None)
    darks = [level for level in stacks if level.photons is None]
    if not darks:
        return math.nan, math.nan
    dark = min(darks, key=lambda level: abs(level.seconds - (bright or level).seconds))
    dsnu = math.sqrt(max(dark.spatial_variance, 0))
    if bright is None or bright.mean <= dark.mean:
        return dsnu, math.nan
    pattern = math.sqrt(max(bright.spatial_variance - dark.spatial_variance, 0))
    return dsnu, pattern / (bright.mean - dark.mean)

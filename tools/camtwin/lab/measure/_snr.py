"""SNR against light, with the dips where an HDR sensor changes from one reading to the next."""

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from camtwin.lab.measure._linear import Linear, Source
from camtwin.lab.measure._measurement import Measurement
from isp.color import Encoding
from isp.errors import InputError, SettingError
from isp.metadata import Exposure
from sensor_sim.camera import Camera, CameraLike
from sensor_sim.ramp import light_ramp

_BINS_PER_STOP = 6
_FEWEST_SAMPLES = 200
_LEAST_DIP_DB = 1.5
_CLIPPED = 0.98


class Dip(NamedTuple):
    """A fall of the SNR as the light grows."""

    signal: float
    """Where the SNR is lowest, as a share of white."""
    snr_db: float
    depth_db: float
    """How much higher it was before."""


@dataclass(frozen=True, eq=False, repr=False)
class SnrCurve(Measurement):
    """Signal over temporal noise, from the dark to where the sensor clips."""

    signal: np.ndarray
    """Rising linear levels, as shares of white."""
    snr_db: np.ndarray
    dips: tuple[Dip, ...]
    dynamic_range_db: float
    """From an SNR of 1 to the highest unclipped level. NaN if the frames hold nothing so dark."""
    electrons: np.ndarray | None = None
    """The light at each level, which only a simulation knows."""
    linear_range_db: float = math.nan
    """The widest span of light over which the signal is proportional to it within 5 %."""


def snr_curve(
    source: CameraLike | Iterable[Source],
    *,
    encoding: Encoding = None,
    exposure: Exposure | None = None,
    seed: int | None = None,
) -> SnrCurve:
    """Measure a simulated camera, or two or more recorded frames of a still scene.

    Recorded frames need equal settings, steady light, and tones across the range of interest.
    Their green is measured. A camera is exposed for 10 ms at base gain, or by `exposure`.

    The noise is temporal, so fixed patterns do not count. A dip is a fall and recovery of at least
    1.5 dB. A camera is measured without its lens, whose flare would leave less range, on 4,096
    pixels at each twelfth of a stop. Recorded frames are pooled in sixths of a stop, which makes a
    dip look a little shallower, and their motion and flicker count as noise.
    """
    if isinstance(source, Camera | str | os.PathLike):
        if encoding is not None:
            raise SettingError("an encoding goes with recorded pictures, not with a camera")
        return _of_camera(Camera.load(source), exposure or Exposure(seconds=0.01), seed or 0)
    if exposure is not None or seed is not None:
        raise SettingError("exposure and seed go with a camera, not with recorded frames")
    mean, variance, is_clipped, count = _moments(source, encoding)
    usable = (mean > 0) & ~is_clipped
    mean, variance = mean[usable], variance[usable]
    _, bins, sizes = np.unique(
        np.floor(_BINS_PER_STOP * np.log2(mean)), return_inverse=True, return_counts=True
    )
    kept = sizes * (count - 1) >= _FEWEST_SAMPLES
    return _curve(*((np.bincount(bins, values) / sizes)[kept] for values in (mean, variance)))


def _moments(
    sources: Iterable[Source], encoding: Encoding
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Return each green pixel's mean, variance and whether it ever clips, and the frames' count."""
    count, layout = 0, None
    for count, source in enumerate(sources, 1):
        linear = Linear.of(source, encoding, srgb_by_default=True)
        plane, is_green = linear.channel(max(linear.cfa.colors.find("G"), 0))
        values = plane[is_green].astype(np.float64)
        if layout is None:
            layout = linear.shape, linear.cfa
            mean, squares, is_clipped = values, np.zeros_like(values), np.zeros(values.shape, bool)
        elif layout != (linear.shape, linear.cfa):
            raise InputError(f"frame {count} differs from the first in size or colour pattern")
        change = values - mean
        mean = mean + change / count
        squares += change * (values - mean)
        is_clipped |= values >= _CLIPPED * linear.clip
    if count < 2:
        raise InputError("temporal noise needs at least two frames of the same scene")
    return mean, squares / (count - 1), is_clipped, count


def _of_camera(camera: Camera, exposure: Exposure, seed: int) -> SnrCurve:
    electrons, frames = light_ramp(camera, exposure, seed)
    mean, variance, is_clipped, _ = _moments(frames, None)
    signal, variance, clipped = (
        values.reshape(len(electrons), -1).mean(axis=1) for values in (mean, variance, is_clipped)
    )
    # Dark current is no signal.
    signal -= signal[0]
    kept = (signal > 0) & (variance > 0) & (clipped < 0.01)
    curve = _curve(signal[kept], variance[kept])
    response = signal[kept] / electrons[kept]
    is_linear = np.abs(response / np.median(response) - 1) <= 0.05
    edges = np.flatnonzero(np.diff(is_linear, prepend=False, append=False)).reshape(-1, 2)
    light = electrons[kept]
    widest = max((light[end - 1] / light[first] for first, end in edges), default=1.0)
    return replace(curve, electrons=light, linear_range_db=20 * math.log10(widest))


def _curve(signal: np.ndarray, variance: np.ndarray) -> SnrCurve:
    from scipy.signal import find_peaks

    signal, variance = signal[variance > 0], variance[variance > 0]
    if len(signal) < 3:
        raise InputError(
            "fewer than three levels have noise to measure: the frames are equal, clipped or small"
        )
    snr_db = 10 * np.log10(signal**2 / variance)
    lowest = find_peaks(-snr_db, prominence=_LEAST_DIP_DB)[0]
    dips = tuple(
        Dip(float(signal[at]), float(snr_db[at]), float(snr_db[before:at].max() - snr_db[at]))
        for before, at in zip([0, *lowest], lowest, strict=False)
        if snr_db[at] > 0 or snr_db[:at].max() > 6
    )
    first, floor = int(np.argmax(snr_db >= 0)), math.nan
    if first:
        around = slice(first - 1, first + 1)
        floor = np.interp(0, snr_db[around], np.log10(signal[around]))
    return SnrCurve(signal, snr_db, dips, float(20 * (math.log10(signal[-1]) - floor)))

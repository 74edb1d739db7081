"""Signal-to-noise ratio and dynamic range."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import nnls

from camtwin.lab.measure._chart import locate_chart
from camtwin.lab.measure._levels import Levels, patch_levels, tile_levels
from camtwin.lab.measure._linear import Linear, Source
from camtwin.lab.measure._measurement import Measurement
from camtwin.lab.measure._reference import GRAYS
from isp.cfa import Cfa
from isp.color import Encoding
from isp.errors import InputError
from isp.metadata import Box

_MIDDLE_GRAY = 0.18
# The brightest level that can stand in for black.
_BRIGHTEST_SHADOW = 0.08


@dataclass(frozen=True, eq=False, repr=False)
class Noise(Measurement):
    """Noise by brightness, in linear units with black at 0 and white at 1. Unknowns are NaN."""

    snr_db: float
    """At 18 % of white, or at the measured level nearest to that."""
    snr_signal: float
    """The level at which `snr_db` holds."""
    dynamic_range_db: float
    """From clipping down to the signal that equals its noise."""
    shot: float
    read: float
    """For a RAW frame, variance = shot × signal + read."""
    channel: str
    """The letter of the colour measured, or "Y" for a picture's luminance."""
    method: str
    """Where the noise was read: "chart", "even areas" or "pair"."""
    signal: np.ndarray
    deviation: np.ndarray
    """The standard deviation at each `signal`."""
    notes: tuple[str, ...]


def noise(
    source: Source,
    second: Source | None = None,
    *,
    encoding: Encoding = None,
    roi: Box | None = None,
    corners: ArrayLike | None = None,
) -> Noise:
    """Measure noise on a ColorChecker's greys, or else on all even areas, such as grey steps.

    Noise is read in linear light. One shot includes the fixed pattern, and without a chart fine
    texture can pass for noise. A RAW frame's dynamic range comes from the fitted noise model. For a
    picture, or where the shadows do not show the read noise, the darkest area's noise stands in for
    black's. Denoising and clipped blacks inflate a picture's figures.

    Parameters
    ----------
    source
        A picture, whose luminance is measured, or a RAW frame, whose green pixels are.
    second
        Another shot of the same still scene. Then only temporal noise counts, and any scene serves.
    roi, corners
        Look only inside this rectangle, or at the chart with these corners (see `find_chart`).
    """
    pictures = [
        Linear.of(item, encoding, srgb_by_default=True)
        for item in (source, second)
        if item is not None
    ]
    if len({(picture.values.shape, picture.cfa, picture.is_raw) for picture in pictures}) > 1:
        raise InputError("the two shots of a pair must be of one size and kind")
    if second is not None and np.array_equal(pictures[0].values, pictures[1].values):
        raise InputError("the two shots are identical; a pair needs two exposures")
    chart = None
    if corners is not None:
        if second is not None or roi is not None:
            raise InputError("corners go with one shot and no roi")
        chart = locate_chart(pictures[0], corners)
    elif roi is not None:
        pictures = [picture.crop(Box(*roi)) for picture in pictures]
    elif second is None:
        with suppress(InputError):
            chart = locate_chart(pictures[0])
    first, *others = (picture if picture.is_raw else _luminance(picture) for picture in pictures)
    color = max(first.cfa.colors.find("G"), 0)
    if chart is None:
        levels = tile_levels(first, *others)[color]
    else:
        levels = patch_levels(first, chart.outlines[slice(None) if first.is_raw else GRAYS])[color]
    if not levels.signal.size:
        raise InputError(
            "no area to measure noise on: each is uneven, or clipped at white or at zero. Shoot a "
            "chart or a flat field, or give a second shot of the same scene"
        )
    method = "pair" if others else "chart" if chart else "even areas"
    return _summary(levels, first, first.cfa.colors[color] if first.is_raw else "Y", method)


def fit_noise(levels: Levels, *, with_pattern: bool) -> tuple[float, float]:
    """Fit variance = shot × signal + read, and a term in signal² for a fixed pattern if asked.

    Both are NaN if the levels span too little to tell them apart.
    """
    signal, variance = np.maximum(levels.signal, 0), levels.variance
    terms = np.column_stack([np.ones_like(signal), signal, signal**2][: 2 + with_pattern])
    if len(signal) < terms.shape[1] or signal.max() <= 3 * signal.min() or variance.min() <= 0:
        return math.nan, math.nan
    expected, trust = variance, np.ones_like(variance)
    uncertainty = np.sqrt(2 / levels.pixels + 0.01**2)
    for _ in range(6):
        weights = trust / (expected * uncertainty)
        solution = nnls(terms * weights[:, None], variance * weights)[0]
        expected = np.maximum(terms @ solution, 0.1 * variance)
        misses = (variance / expected - 1) / uncertainty
        trust = 1 / np.sqrt(1 + (misses / max(3, 3 * np.median(np.abs(misses)))) ** 2)
    return float(solution[1]), float(solution[0])


def _luminance(picture: Linear) -> Linear:
    luminance = picture.values @ picture.weights.astype(np.float32)
    # One clipped channel hides part of the noise.
    clipped = picture.values.max(axis=2) >= 0.99 * picture.clip
    luminance[clipped & (picture.values.min(axis=2) > 0.5 * picture.clip)] = picture.clip
    return replace(picture, values=luminance[..., None], cfa=Cfa("W", ()))


def _summary(levels: Levels, picture: Linear, channel: str, method: str) -> Noise:
    signal, variance = levels.signal, levels.variance
    shot = read = threshold = math.nan
    notes = []
    if picture.is_raw:
        shot, read = fit_noise(levels, with_pattern=method != "pair")
    if read > 0.1 * variance[0]:
        threshold = shot / 2 + math.sqrt(shot**2 / 4 + read)
    elif signal[0] <= _BRIGHTEST_SHADOW * picture.clip:
        threshold = math.sqrt(variance[0])
        if signal[0] > 3 * threshold:
            notes.append(
                f"Dynamic range takes the noise at {signal[0]:.1%} of white for that of black, "
                "so the true range is likely wider."
            )
    else:
        notes.append("Dynamic range needs a dark, unclipped area.")
    if not variance.all():
        notes.append("Some areas have no noise at all: synthetic, or smoothed below one code.")
    at = float(np.clip(_MIDDLE_GRAY, signal[0], signal[-1]))
    return Noise(
        snr_db=_decibels(at, math.sqrt(np.interp(at, signal, variance))),
        snr_signal=at,
        dynamic_range_db=_decibels(picture.clip, threshold),
        shot=shot,
        read=read,
        channel=channel,
        method=method,
        signal=signal,
        deviation=np.sqrt(variance),
        notes=tuple(notes),
    )


def _decibels(signal: float, deviation: float) -> float:
    if not signal > 0:
        return math.nan
    return 20 * math.log10(signal / deviation) if deviation else math.inf

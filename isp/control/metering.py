"""Metering modes. Each gives the brightness that automatic exposure brings to middle grey."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Annotated

import numpy as np
from pydantic import Field

from isp.color import srgb_decode
from isp.control.statistics import Statistics, log_average
from isp.control.window import CheckedWindow, Window
from isp.settings.registry import Registry

# Where an 18 % grey lands in RAW: three stops under saturation, as ISO 12232's speed puts it.
MIDDLE_GRAY = 0.125
METERING: Registry[Callable[..., float]] = Registry(
    "metering mode", package=__name__, group="camtwin.metering"
)

Fraction = Annotated[float, Field(ge=0, le=1)]
_MIDDLE = Window()
_BLACK = 1e-5
_SUBJECT = Window(0.4, 0.35, 0.2, 0.4)
_SIDES = Window(0.0, 0.0, 1 / 3, 1.0), Window(2 / 3, 0.0, 1 / 3, 1.0)
# Where a backlit subject's lighter tones are put: a little dark, to keep some of the background.
_BACKLIT_LEVEL = 0.11
_FIFTHS = srgb_decode(np.arange(1, 5) / 5)


@lru_cache(maxsize=16)
def _bell(shape: tuple[int, int], width: float) -> np.ndarray:
    """Return weights that sum to 1 and fall off from the centre, by a fraction of the frame."""
    down, across = (((np.arange(n) + 0.5) / n - 0.5) ** 2 for n in shape)
    weights = np.exp(-(down[:, None] + across) / (2 * width**2))
    return (weights / weights.sum()).astype(np.float32)


@METERING.register
def average(statistics: Statistics) -> float:
    """The mean of the whole frame."""
    return float(statistics.luminance.mean())


@METERING.register
def center_weighted(statistics: Statistics) -> float:
    """A mean with three quarters of its weight on the central 60 % each way."""
    return float(np.vdot(_bell(statistics.luminance.shape, 0.21), statistics.luminance))


@METERING.register
def spot(
    statistics: Statistics,
    *,
    x: Fraction = 0.5,
    y: Fraction = 0.5,
    size: Annotated[float, Field(gt=0, le=1)] = 0.15,
) -> float:
    """The mean of a small spot, by default the central 2 % of the frame."""
    return region(statistics, window=Window.around(x, y, size))


@METERING.register
def region(statistics: Statistics, *, window: CheckedWindow = _MIDDLE) -> float:
    """The mean of a given window."""
    return float(statistics.luminance[statistics.inside(window)].mean())


@METERING.register
def matrix(statistics: Statistics) -> float:
    """Zones weighted towards the centre, where lamps and sky far above the rest count less."""
    luminance = np.maximum(statistics.luminance, 0)
    weights = _bell(luminance.shape, 0.35)
    typical = np.vdot(weights, np.sqrt(luminance)) ** 2
    return float(np.vdot(weights, np.minimum(luminance, 4 * typical)))


@METERING.register
def mean_sample_value(
    statistics: Statistics, *, target: Annotated[float, Field(gt=1, lt=5)] = 3.0
) -> float:
    """Bring the mean of a five-bin sRGB histogram, with bins numbered from 1, to a target."""
    stops = np.linspace(-8, 12, 161)
    values = 5 - statistics.fraction_below(_FIFTHS / 2 ** stops[:, None]).sum(axis=1)
    # An even scene jumps from bin to bin, so a whole span of exposures can meet the target.
    first, last = np.interp([target - 0.02, target + 0.02], values, stops)
    return float(MIDDLE_GRAY / 2 ** ((first + last) / 2))


def _towards_subject(statistics: Statistics, sign: int, strength: float) -> float:
    """Move from the average to the subject as it stands out, fully from two stops on."""
    luminance = statistics.luminance
    middle = luminance[statistics.inside(_MIDDLE)]
    # A median, because some of the background always shows around the subject.
    subject = max(float(np.median(middle)), _BLACK)
    rest = float(luminance.sum() - middle.sum()) / max(luminance.size - middle.size, 1)
    background = max(rest, _BLACK)
    share = strength * min(max(sign * np.log2(subject / background) / 2, 0.0), 1.0)
    return float(subject**share * max(average(statistics), _BLACK) ** (1 - share))


@METERING.register
def backlit(statistics: Statistics, *, strength: Fraction = 0.8) -> float:
    """The average, opened up for a central subject that is darker than its background."""
    return _towards_subject(statistics, -1, strength)


@METERING.register
def frontlit(statistics: Statistics, *, strength: Fraction = 0.8) -> float:
    """The average, held back for a central subject that is brighter than its background."""
    return _towards_subject(statistics, 1, strength)


def _share(value: float, none: float, full: float) -> float:
    return min(max((value - none) / (full - none), 0.0), 1.0)


def _quantile(levels: np.ndarray, fraction: float) -> float:
    place = int(fraction * (levels.size - 1))
    return max(float(np.partition(levels, place, axis=None)[place]), _BLACK)


def _high_key_stops(statistics: Statistics, top: float) -> float:
    """Return how far above middle grey a scene may go to bring its `top` level near to white."""
    # Where most of a scene is nearly as light as its lightest part, it is snow, paper or fog.
    spread = math.log2(max(top, _BLACK) / _quantile(statistics.luminance, 0.5))
    return 0.5 + 0.85 * _share(spread, 1.1, 0.65)


def _against_the_light(statistics: Statistics, brightness: float) -> float:
    """Lower a reading for a central subject that has far brighter light to both sides of it."""
    subject = _quantile(statistics.luminance[statistics.inside(_SUBJECT)], 0.65)
    # A burnt-out zone may be any amount brighter than it reads.
    levels = np.where(statistics.clipped > 0.5, np.inf, statistics.luminance)
    # Lamps are too small to fill a fifth of each side, so night stays night.
    behind = min(_quantile(levels[statistics.inside(side)], 0.8) for side in _SIDES)
    share = _share(math.log2(behind / subject), 0.8, 2.2)
    # A dark figure on snow looks the same, so half of the frame is always kept from clipping. The
    # zones are asked too, because they allow for the lens's shading, which darkens that half.
    half = max(statistics.quantile(0.5), _quantile(statistics.zones.max(axis=2), 0.5))
    wanted = max(subject * MIDDLE_GRAY / _BACKLIT_LEVEL, _as_highlight(half))
    return brightness * min(wanted / brightness, 1.0) ** share


def _as_highlight(level: float) -> float:
    """Return the reading that brings a level to just under saturation."""
    return level * MIDDLE_GRAY / 0.8


@METERING.register
def default(
    statistics: Statistics, *, highlight_stops: Annotated[float, Field(ge=0, le=8)] = 1.5
) -> float:
    """Matrix metering that knows snow and backlight, and gives `highlight_stops` to highlights."""
    if statistics.highlights is not None:
        # An HDR sensor's highlights are kept by its exposure, and cost the picture no brightness.
        return log_average(statistics.luminance, _bell(statistics.luminance.shape, 0.35))
    brightness = matrix(statistics)
    # The top hundredth may be glints and lamps. The rest should stay clear of saturation.
    top = statistics.quantile(0.99)
    lifted = max(_as_highlight(top), brightness * 2 ** -_high_key_stops(statistics, top))
    protected = min(lifted, brightness * 2**highlight_stops)
    return _against_the_light(statistics, max(protected, _BLACK))

"""White balance: from one frame, and followed smoothly through a video."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from isp.control.choices import choose
from isp.control.estimators import ESTIMATORS
from isp.control.plausibility import shows_a_light
from isp.control.statistics import CLIPPED_LEVEL, Statistics, gather_statistics
from isp.errors import SettingError
from isp.frame import RawFrame
from isp.inputs import FrameLike, as_frame
from isp.settings.parameters import Parameters
from isp.settings.specs import parse_spec

Gains = tuple[float, ...]
_LARGEST_GAIN = 16.0
# Light changes slowly, so a steady video is looked at only now and then.
_FRAMES_PER_ESTIMATE = 4
# The other estimators are told the light, or are textbook methods that do just what they say.
_GUARDED = ("default", "learned")
# At the default speed, no gain changes by more than 3 % from one frame to the next.
_LONGEST_STRIDE = 0.165


class WhiteBalanceSettings(Parameters):
    """How the firmware balances colour."""

    mode: Literal["auto", "locked"] = "auto"
    """Whether to follow the light, or to keep the present gains."""
    method: str = "default"
    """An estimator, as name or name:key=value, such as preset:kelvin=3200."""
    gains: tuple[Annotated[float, Field(ge=1 / 64, le=64)], ...] | None = None
    """Fixed gains, one for each of the sensor's colours, in place of an estimate."""
    speed: float = Field(default=0.15, gt=0, le=1)
    """The share of the way to a new estimate that each video frame goes."""


def estimate_white_balance(frame: FrameLike, method: str | Callable[..., Any] = "default") -> Gains:
    """Return the gain of each of a frame's colours that makes the light white; green has 1.

    `method` is an entry of `ESTIMATORS`, as name or name:key=value, or a function of `Statistics`.
    A frame that is wholly black or saturated gets daylight's gains.
    """
    statistics = statistics_for_light(as_frame(frame))
    gains = _estimate(statistics, choose(ESTIMATORS, method))
    return tuple((_daylight(statistics) if gains is None else gains).tolist())


def statistics_for_light(frame: RawFrame) -> Statistics:
    """Gather statistics, allowing for a sensor that clips early: highlights would pass for grey."""
    statistics = gather_statistics(frame)
    top = statistics.quantile(0.9995)
    if frame.clip_level is not None or not 0.4 < top < CLIPPED_LEVEL + 0.01:
        return statistics
    piled_up = statistics.quantile(0.997) > 0.99 * top and statistics.quantile(0.3) < 0.9 * top
    if not piled_up:
        return statistics
    black = float(np.max(frame.black_level))
    return gather_statistics(frame.replace(clip_level=black + top * (frame.white_level - black)))


def _daylight(statistics: Statistics) -> np.ndarray:
    gains = _estimate(statistics, ESTIMATORS.get("preset")) if statistics.calibrations else None
    return np.ones(len(statistics.colors)) if gains is None else gains


def _estimate(statistics: Statistics, estimator: Callable[..., Any]) -> np.ndarray | None:
    """Return gains, or None where the frame tells nothing about the light."""
    colors = statistics.colors
    if len(colors) == 1:
        return np.ones(1)
    if "I" in colors:
        visible = _estimate(statistics.without_infrared(), estimator)
        return None if visible is None else np.append(visible, 1.0)
    answer = estimator(statistics)
    try:
        light = np.asarray(answer, np.float64).reshape(len(colors))
    except (TypeError, ValueError):
        raise SettingError(
            f"a white-balance estimator must give one level for each of {colors}, "
            f"not {repr(answer)[:60]}"
        ) from None
    levels = light.tolist()
    if not all(0 < level < math.inf for level in levels):
        return None
    gains = (levels[max(colors.find("G"), 0)] / level for level in levels)
    return np.array([min(max(gain, 1 / _LARGEST_GAIN), _LARGEST_GAIN) for gain in gains])


class AutoWhiteBalance:
    """Follows the light from frame to frame without flicker."""

    def __init__(self, settings: WhiteBalanceSettings) -> None:
        self._gains: np.ndarray | None = None
        self._target: np.ndarray | None = None
        self._trusted = False
        self._light: np.ndarray | None = None
        self.configure(settings)

    def configure(self, settings: WhiteBalanceSettings) -> None:
        """Take new settings, which show in the next frame."""
        self._estimator = choose(ESTIMATORS, settings.method)
        self._is_guarded = parse_spec(settings.method)[0] in _GUARDED
        self._settings = settings
        self._wait = 0
        self._trusted, self._was_plausible = False, True

    def update(self, statistics: Statistics, *, well_exposed: bool, at_once: bool = False) -> Gains:
        """Return the gains for this frame."""
        settings = self._settings
        if settings.gains is not None:
            if len(settings.gains) != len(statistics.colors):
                raise SettingError(f"white_balance.gains: give one for each of {statistics.colors}")
            self._gains = np.array(settings.gains)
        elif settings.mode == "auto" or self._gains is None:
            self._follow(statistics, well_exposed, at_once or not self._trusted)
        assert self._gains is not None
        return tuple(self._gains.tolist())

    def _follow(self, statistics: Statistics, well_exposed: bool, at_once: bool) -> None:
        self._wait -= 1
        if at_once or (well_exposed and self._wait <= 0):
            self._wait = _FRAMES_PER_ESTIMATE
            self._look(statistics, well_exposed, at_once)
        if self._target is None:
            self._target = _daylight(statistics)
        if at_once or self._gains is None:
            self._gains = self._target
        else:
            speed, way = self._settings.speed, np.log(self._target / self._gains)
            # An estimate jumps when another light wins the vote, and the gains then glide.
            longest = _LONGEST_STRIDE * speed / max(1 - speed, 1e-9)
            share = min(speed, longest / max(float(np.abs(way).max()), 1e-9))
            self._gains = self._gains * np.exp(share * way)

    def _look(self, statistics: Statistics, well_exposed: bool, at_once: bool) -> None:
        """Aim for this frame's estimate, unless it shows no plausible light."""
        is_plausible = not self._is_guarded or shows_a_light(statistics, self._light)
        # A colour on the border of plausibility passes now and then, but rarely twice in a row.
        was_plausible, self._was_plausible = self._was_plausible, is_plausible
        if not (is_plausible and (was_plausible or at_once)) and self._light is not None:
            self._target = self._gains
            return
        # With no light to keep, an uncalibrated sensor has no daylight to fall back on either.
        if not is_plausible and statistics.calibrations:
            return
        estimate = _estimate(statistics, self._estimator)
        if estimate is not None:
            self._target = estimate
            self._trusted |= well_exposed
            if well_exposed and is_plausible:
                self._light = 1 / estimate

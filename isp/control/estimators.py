"""White-balance estimators. Each gives the colour of the light, as the sensor sees it."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from isp.control.locus import PRESETS, camera_white, candidate_lights, chromaticity
from isp.control.statistics import Statistics
from isp.control.votes import bright_votes, shading_votes, usable_zones
from isp.control.voting import GRAY_RADIUS, elect, support
from isp.control.window import CheckedWindow, Window
from isp.errors import InputError
from isp.settings.registry import Registry

ESTIMATORS: Registry[Callable[..., np.ndarray]] = Registry(
    "white-balance estimator", package=__name__, group="camtwin.estimators"
)

Norm = Annotated[float, Field(ge=1, le=32)]
_CENTER = Window.around(0.5, 0.5, 0.1)
_DARKNESS = 3e-4
# How many independent surfaces a picture's vote is worth against the prior.
_EVIDENCE = 2.5


def _unclipped(statistics: Statistics) -> np.ndarray:
    """Return (zones, colours) levels of the zones whose colour can be trusted."""
    zones = statistics.zones.reshape(-1, len(statistics.colors))
    return np.maximum(zones.compress(statistics.clipped.ravel() == 0, axis=0), 0).astype(float)


def _minkowski(values: np.ndarray, norm: float) -> np.ndarray:
    return (values**norm).sum(axis=0) ** (1 / norm)


@ESTIMATORS.register
def preset(
    statistics: Statistics,
    *,
    light: Literal["tungsten", "fluorescent", "daylight", "flash", "cloudy", "shade"] = "daylight",
    kelvin: Annotated[float, Field(ge=1800, le=15000)] | None = None,
) -> np.ndarray:
    """A named light or a colour temperature, through the sensor's calibration."""
    white = PRESETS[light] if kelvin is None else (kelvin, *chromaticity(kelvin))
    return camera_white(statistics.calibrations, statistics.colors, *white)


@ESTIMATORS.register
def neutral_patch(statistics: Statistics, *, window: CheckedWindow = _CENTER) -> np.ndarray:
    """The colour of a window that is known to be grey or white."""
    inside = statistics.inside(window)
    return statistics.zones[inside][statistics.clipped[inside] == 0].sum(axis=0)


@ESTIMATORS.register
def white_patch(
    statistics: Statistics, *, percentile: Annotated[float, Field(ge=50, le=100)] = 99.5
) -> np.ndarray:
    """The top of each colour's range, on the view that the brightest things reflect all light."""
    zones = _unclipped(statistics)
    return np.percentile(zones, percentile, axis=0) if len(zones) else zones.sum(axis=0)


@ESTIMATORS.register
def gray_world(statistics: Statistics) -> np.ndarray:
    """The mean colour, on the view that a scene averages to grey."""
    return _unclipped(statistics).sum(axis=0)


@ESTIMATORS.register
def shades_of_gray(statistics: Statistics, *, norm: Norm = 6.0) -> np.ndarray:
    """A Minkowski mean between grey world and white patch (Finlayson and Trezzi 2004)."""
    return _minkowski(_unclipped(statistics), norm)


@ESTIMATORS.register
def gray_edge(statistics: Statistics, *, norm: Norm = 2.0) -> np.ndarray:
    """A Minkowski mean of the differences between neighbours (van de Weijer et al. 2007)."""
    zones, good = statistics.zones.astype(float), statistics.clipped == 0
    gradient = np.hypot(zones[1:, :-1] - zones[:-1, :-1], zones[:-1, 1:] - zones[:-1, :-1])
    return _minkowski(gradient[good[:-1, :-1] & good[1:, :-1] & good[:-1, 1:]], norm)


@ESTIMATORS.register
def discounted_gray_world(statistics: Statistics) -> np.ndarray:
    """Grey world in which large uniform areas, such as sky or a wall, hardly count."""
    zones = np.maximum(statistics.zones, 0)
    padded = np.pad(zones, [(1, 1), (1, 1), (0, 0)], "edge")
    change = np.abs(padded[2:, 1:-1] - padded[:-2, 1:-1]) + np.abs(
        padded[1:-1, 2:] - padded[1:-1, :-2]
    )
    variety = (change.sum(axis=2) / (zones.sum(axis=2) + 1e-6) / 0.5).clip(0.1, 1) ** 2
    return np.tensordot(variety * (statistics.clipped == 0), zones, axes=2)


@ESTIMATORS.register
def most_probable(statistics: Statistics) -> np.ndarray:
    """Of the lights that occur, the one under which the most of the scene is grey."""
    lights = candidate_lights(statistics.calibrations, statistics.colors)
    chroma, shares = bright_votes(usable_zones(statistics), 2)
    if lights is None or not shares.size:
        return shades_of_gray(statistics)
    odds = lights.prior + _EVIDENCE * np.log(
        support(lights.chroma, chroma, shares, GRAY_RADIUS) + 0.003
    )
    return np.exp(lights.chroma[odds.argmax()])


@ESTIMATORS.register
def default(statistics: Statistics) -> np.ndarray:
    """Shading and bright surfaces vote among the lights that occur, then refine the answer."""
    lights = candidate_lights(statistics.calibrations, statistics.colors, measured=True)
    zones = usable_zones(statistics)
    if zones.mean < _DARKNESS:
        return np.zeros(len(statistics.colors))
    if lights is None:
        return shades_of_gray(statistics)
    return elect(*lights, bright_votes(zones, 72), shading_votes(zones), zones.highest)


@ESTIMATORS.register
def learned(statistics: Statistics, *, model: Path) -> np.ndarray:
    """A model of one camera's scenes, which `camtwin calibrate --lights` trains."""
    from isp.control.learned import load_model

    loaded = load_model(model)
    if loaded.colors != statistics.colors:
        raise InputError(
            f"{model}: this model is for a sensor with the colours {loaded.colors}, "
            f"but the frame has {statistics.colors}"
        )
    return loaded.estimate(statistics)

"""White-balance estimators. Each gives the colour of the light, as the sensor sees it."""

from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from isp.control.locus import PRESETS, camera_white, candidate_lights, chromaticity, log_chroma
from isp.control.statistics import Statistics
from isp.control.window import CheckedWindow, Window
from isp.registry import Registry

ESTIMATORS: Registry[Callable[..., np.ndarray]] = Registry(
    "white-balance estimator", package=__name__, group="camtwin.estimators"
)

Norm = Annotated[float, Field(ge=1, le=32)]
_CENTER = Window.around(0.5, 0.5, 0.1)
_DARKNESS = 3e-4
_BRIGHTEST_ZONES = 4
# In log chroma: 0.1 is a colour cast of about a tenth.
_CHROMA_BIN, _GRAY_RADIUS = 0.06, 0.1
# How many independent surfaces a picture's vote is worth against the prior.
_EVIDENCE = 2.5
_AGREEMENT = 0.6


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


def _votes(zones: np.ndarray, power: float) -> tuple[np.ndarray, np.ndarray]:
    """Gather zones by colour; return each colour's log chroma, and its share of the vote.

    A zone counts as its brightness to this power, and a colour less than in step with its area.
    """
    logs = np.log(zones + 0.003 * zones.max())
    brightness = logs @ np.full(zones.shape[1], 1 / zones.shape[1])
    # The few brightest count alike, so that no single lamp or hot pixel decides.
    rank = max(brightness.size - _BRIGHTEST_ZONES, 0)
    weights = np.exp(power * np.minimum(brightness - np.partition(brightness, rank)[rank], 0))
    voters = weights > 0.003
    chroma, weights = logs[voters] - brightness[voters, None], weights[voters]
    keys = np.rint(chroma[:, 1:] / _CHROMA_BIN) @ 1000.0 ** np.arange(zones.shape[1] - 1)
    members = np.unique(keys, return_inverse=True)[1]
    totals = np.bincount(members, weights)
    means = [np.bincount(members, weights * column) / totals for column in chroma.T]
    return np.array(means, np.float32).T, (totals**0.7 / (totals**0.7).sum()).astype(np.float32)


def _grayness(lights: np.ndarray, chroma: np.ndarray) -> np.ndarray:
    """Return from 1 to 0 how near to grey each colour is under each light, as (lights, colours)."""
    squares = np.einsum("lc,lc->l", lights, lights)[:, None] + np.einsum("vc,vc->v", chroma, chroma)
    return (_GRAY_RADIUS**2 / (squares - 2 * lights @ chroma.T + _GRAY_RADIUS**2)) ** 2


@ESTIMATORS.register
def most_probable(statistics: Statistics) -> np.ndarray:
    """Of the lights that occur, the one under which the most of the scene is grey."""
    zones, lights = (
        _unclipped(statistics),
        candidate_lights(statistics.calibrations, statistics.colors),
    )
    if lights is None or not zones.any():
        return shades_of_gray(statistics)
    chroma, votes = _votes(zones, 2)
    odds = lights.prior + _EVIDENCE * np.log(_grayness(lights.chroma, chroma) @ votes + 0.003)
    return np.exp(lights.chroma[odds.argmax()])


@ESTIMATORS.register
def default(statistics: Statistics) -> np.ndarray:
    """Bright surfaces vote among the lights that occur, and those near grey refine the answer."""
    zones, lights = (
        _unclipped(statistics),
        candidate_lights(statistics.calibrations, statistics.colors),
    )
    if not zones.size or zones.mean() < _DARKNESS:
        return np.zeros(len(statistics.colors))
    if lights is None:
        return shades_of_gray(statistics)
    chroma, votes = _votes(zones, 12)
    support = _grayness(lights.chroma, chroma) @ votes
    # Bright surfaces that disagree are petals and leaves, not whites, and leave more to the prior.
    trust = min(float(support.max()) / _AGREEMENT, 1.0) ** 2
    odds = lights.prior + trust * _EVIDENCE * np.log(support + 0.003)
    # Without any grey surface, each colour's highest level still hints at the light.
    top = log_chroma(np.ascontiguousarray(zones.T).max(axis=1) + 1e-6)
    odds -= np.log1p(np.einsum("lc->l", (lights.chroma - top) ** 2) / 0.3**2)
    belief = np.exp(odds - odds.max())
    light = belief @ lights.chroma / belief.sum()
    near = _grayness(light[None], chroma)[0] * votes * trust
    return np.exp((near @ chroma + 0.2 * light) / (near.sum() + 0.2))

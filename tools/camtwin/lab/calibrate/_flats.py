"""What flat fields tell: gain by photon transfer, clipping, shading, PRNU and dead pixels."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander2d
from scipy import ndimage

from camtwin.lab.calibrate._defects import Defects, find_defects
from camtwin.lab.measure._levels import Levels, tile_levels
from camtwin.lab.measure._linear import Linear
from isp.errors import InputError
from isp.frame import RawFrame

_GRID_POINTS = (25, 33)
_DEGREE = 8
_BLOCKS = 96
# EMVA 1288 fits gain below this share of saturation, where sensors are linear.
_LINEAR_SHARE = 0.7
_DIMMEST = 0.02
# Flats whose colours differ by more than this, in the logarithm, had different lights.
_SAME_LIGHT = 0.12


class Field(NamedTuple):
    """The flats under one light."""

    name: str
    gray: np.ndarray
    """Each colour's level in the middle."""
    shading: np.ndarray
    """(points down, points across, colours) gains from corner to corner, 1 in the centre."""


@dataclass(frozen=True, eq=False)
class Flats:
    """Figures with black at 0 and the stated white at 1. What is unknown is NaN or None."""

    levels: Levels
    """The photon-transfer curve of all colours, from pairs if there are any."""
    pairs: int
    clip: float
    fields: list[Field]
    """One for each light, that with the most flats first."""
    pattern: tuple[float, float]
    """A signal, and the variance of the fixed pattern at it."""
    defects: Defects | None

    def shading_under(self, gray: np.ndarray) -> np.ndarray:
        """Return the shading of the light that is nearest to this colour."""
        return min(self.fields, key=lambda field: _color_step(field.gray, gray)).shading


def _color_step(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.ptp(np.log(np.maximum(first, 1e-4) / np.maximum(second, 1e-4))))


class _Flat(NamedTuple):
    name: str
    blocks: np.ndarray
    top: float
    """The level of the brightest part."""
    is_piled: bool

    @property
    def gray(self) -> np.ndarray:
        down, across = (length // 3 for length in self.blocks.shape[:2])
        return np.maximum(self.blocks[down:-down, across:-across].mean(axis=(0, 1)), 1e-4)

    def matches(self, other: "_Flat") -> bool:
        """Whether the two are equally bright in every colour, but for a lamp's drift."""
        ours, theirs = self.blocks.mean(axis=(0, 1)), other.blocks.mean(axis=(0, 1))
        return bool((np.abs(ours - theirs) < 0.03 * np.maximum(ours, ours.mean())).all())


def fit_flats(shots: Iterable[tuple[str, RawFrame]]) -> Flats:
    """Measure flat fields in any order. Those of equal brightness form pairs."""
    flats: list[_Flat] = []
    waiting: list[tuple[_Flat, Linear]] = []
    pairs: list[tuple[_Flat, Levels, float, tuple[float, float]]] = []
    total = np.zeros(1, np.float32)
    for name, frame in shots:
        picture = Linear.of(frame.replace(orientation=1))
        factor = picture.bin_factor(_BLOCKS)
        blocks = picture.binned(factor)
        top = float(np.percentile(blocks, 99, axis=(0, 1)).max())
        middle = _middle(picture)
        is_piled = bool(top > 0.5 and np.mean(middle == middle.max()) > 0.9)
        flats.append(flat := _Flat(name, blocks, top, is_piled))
        if top < 0.9 * picture.clip:
            total = total + picture.values
        alike = (i for i, (other, _) in enumerate(waiting) if flat.matches(other))
        if (index := next(alike, None)) is None:
            waiting.append((flat, picture))
            continue
        other, partner = waiting.pop(index)
        if not flat.is_piled and np.ptp(middle) and np.array_equal(picture.values, partner.values):
            raise InputError(f"{name} repeats {other.name}; a pair needs two exposures")
        noise = float(np.var(middle - _middle(partner)) / 2)
        levels = joined(tile_levels(picture, partner))
        pairs.append((flat, levels, noise, _pattern(middle, _middle(partner))))

    clip = _clip(flats, [(flat.top, noise) for flat, _, noise, _ in pairs])
    ceiling = min(picture.clip, clip) if clip > 0 else picture.clip
    lit = [flat for flat in flats if _DIMMEST < flat.top < 0.9 * ceiling]
    if not lit and math.isnan(clip):
        raise InputError(
            f"{flats[0].name}: the flat fields reach {flats[0].top:.0%} of white; "
            "expose them to between 10 % and 80 %"
        )
    curves = [levels for _, levels, _, _ in pairs]
    curve = joined(curves or [x for _, single in waiting for x in tile_levels(single)])
    linear = curve.signal < _LINEAR_SHARE * ceiling
    patterns = [item for flat, _, _, item in pairs if _DIMMEST < flat.top < 0.9 * ceiling]
    defects = None
    if lit and total.size > 1:
        span = frame.white_level - float(np.mean(frame.black_level))
        defects = find_defects(total.reshape(frame.counts.shape) * span / len(lit), frame, lit=True)
    lights: list[list[_Flat]] = []
    for flat in lit:
        same = (light for light in lights if _color_step(light[0].gray, flat.gray) < _SAME_LIGHT)
        if (light := next(same, None)) is None:
            lights.append(light := [])
        light.append(flat)
    block = np.divide(factor, frame.shape)
    lights.sort(key=len, reverse=True)
    return Flats(
        levels=Levels(*(column[linear] for column in curve)),
        pairs=len(pairs),
        clip=clip,
        fields=[Field(light[0].name, light[0].gray, _shading(light, block)) for light in lights],
        pattern=max(patterns, default=(math.nan, math.nan)),
        defects=defects,
    )


def joined(curves: list[Levels]) -> Levels:
    """Return several curves' levels as one."""
    return Levels(*np.hstack([np.array(curve) for curve in curves]))


def _middle(picture: Linear) -> np.ndarray:
    """Return the central part of the green pixels, or else of the first colour's."""
    green = max(picture.cfa.colors.find("G"), 0)
    plane = next(plane for color, plane in picture.sites() if color == green)
    down, across = (max(length // 4, length // 2 - 256) for length in plane.shape)
    return plane[down:-down, across:-across].astype(np.float64)


def _pattern(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """Return the level, and the covariance of fine detail: what two exposures have in common."""
    a, b = ((x - ndimage.uniform_filter(x, 5))[2:-2, 2:-2] for x in (first, second))
    usual = np.abs(a + b) <= 7 * np.median(np.abs(a + b))
    usual = ndimage.minimum_filter(usual, 5) if usual.size > 1000 else usual
    return float(first.mean()), float(np.mean(a * b * usual) / max(usual.mean(), 1e-9) * 25 / 24)


def _clip(flats: list[_Flat], pairs: list[tuple[float, float]]) -> float:
    """Return the level at which counts pile up, or at which the noise of pairs collapses."""
    levels = [flat.top for flat in flats if flat.is_piled]
    for top, noise in pairs:
        slopes = [below / level for level, below in pairs if _DIMMEST < level < 0.9 * top]
        if slopes and noise < 0.2 * top * min(slopes):
            levels.append(top)
    return max(levels, default=math.nan)


def _shading(flats: list[_Flat], block: np.ndarray) -> np.ndarray:
    """Fit a smooth surface to each colour; `block` is a block's share of the height and width."""
    blocks = np.array([flat.blocks for flat in flats], np.float64).sum(axis=0)
    degree = min(_DEGREE, min(blocks.shape[:2]) // 2)
    orders = np.add.outer(*[np.arange(degree + 1)] * 2).ravel()

    def terms(down: np.ndarray, across: np.ndarray) -> np.ndarray:
        y, x = np.meshgrid(2 * down - 1, 2 * across - 1, indexing="ij")
        return chebvander2d(y.ravel(), x.ravel(), (degree, degree))[:, orders <= degree]

    known = terms(*((np.arange(blocks.shape[axis]) + 0.5) * block[axis] for axis in (0, 1)))
    wanted = terms(*(np.linspace(0, 1, points) for points in _GRID_POINTS))
    gains = []
    for plane in np.moveaxis(blocks, 2, 0):
        stops = np.log(np.maximum(plane, 0.01 * abs(plane.max()) + 1e-9)).ravel()
        weights = np.ones_like(stops)
        # Dust and defects are not shading.
        for _ in range(4):
            surface = np.linalg.lstsq(known * weights[:, None], stops * weights)[0]
            misses = np.abs(known @ surface - stops)
            weights = 1 / (1 + (misses / (4 * np.median(misses) + 2e-3)) ** 2)
        if np.percentile(misses, 90) > 0.12:
            raise InputError(
                f"{flats[0].name}: the flat fields show a picture; fill the frame with an even, "
                "defocused surface or a diffuser"
            )
        fitted = (wanted @ surface).reshape(_GRID_POINTS)
        gains.append(np.exp(fitted[_GRID_POINTS[0] // 2, _GRID_POINTS[1] // 2] - fitted))
    return np.clip(np.stack(gains, axis=-1), 0.1, 64).astype(np.float32)

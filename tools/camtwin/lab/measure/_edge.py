"""The profile of one slanted edge: where it runs, and its oversampled spread function."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from scipy import ndimage, sparse, stats
from scipy.interpolate import BSpline
from scipy.sparse.linalg import spsolve

from camtwin.lab.measure._linear import Linear
from isp.errors import InputError

SMALLEST_SIDE = 16
STEP_PIXELS = 0.125
_KNOT_PIXELS = 0.25
# Farther out, uneven light adds more to the profile than the lens does.
_REACH_PIXELS = 64
# Holds the spline where an angle such as 1:2 leaves knots without samples; too weak to blur.
_STIFFNESS = 1e-4
_SHADING_WEIGHT = 0.4


@dataclass(frozen=True, eq=False)
class Edge:
    """Edge spread functions, (colours, n), at distances along the normal from dark to bright."""

    distances: np.ndarray
    spread: np.ndarray
    weights: np.ndarray
    """How the colours add up to luminance."""
    degrees: float
    """The slant from the nearest axis."""
    direction: str
    rise_pixels: float
    """The distance from 10 % to 90 %."""
    clutter: float
    """What the region holds besides the edge and pixel noise, over the edge's height."""
    gap_pixels: float
    """The widest gap between samples along the normal."""


def trace_edge(region: Linear) -> Edge:
    """Measure the one edge that crosses a region, or raise `InputError` with why there is none."""
    if min(region.shape) < SMALLEST_SIDE:
        raise InputError(f"a region needs {SMALLEST_SIDE} pixels each way")
    guide = _guide(region)
    # An edge that leaves through two opposite sides changes the picture most between the others.
    across, down = (abs(float(np.diff(guide, axis=axis).sum())) for axis in (1, 0))
    turned = down > across
    guide = guide.T if turned else guide
    sign = 1 if guide[:, -2:].sum() > guide[:, :2].sum() else -1
    course, crossed, width = _locate(sign * guide)

    rows, columns = np.arange(len(guide))[:, None], np.arange(guide.shape[1])
    slopes = course.deriv()(rows)
    distance = sign * (columns - course(rows)) / np.hypot(1, slopes)
    reach = max(_REACH_PIXELS, 8 * width)
    low = max(float(np.median(distance[crossed].min(axis=1))), -reach)
    high = min(float(np.median(distance[crossed].max(axis=1))), reach)
    if min(-low, high) < max(4, width):
        raise InputError("the edge is too blurred for the region, or too near its side")
    used = (distance >= low) & (distance <= high) & crossed[:, None]
    distances = np.arange(math.ceil(low / STEP_PIXELS), high // STEP_PIXELS) * STEP_PIXELS

    spreads, gaps = [], []
    for color in range(len(region.cfa.colors)):
        plane, present = (array.T if turned else array for array in region.channel(color))
        places = distance[used & present]
        near = np.sort(places[np.abs(places) < 4])
        if len(near) < 8:
            raise InputError("the edge is too short")
        gaps.append(float(np.diff(near).max()))
        spreads.append(_fit_spline(places, plane[used & present], low, high)(distances))
    spread = np.array(spreads)
    weights = region.weights
    if region.is_raw:
        # Balance on the edge itself, and trust only colours that the angle samples finely.
        heights = np.maximum(np.ptp(ndimage.uniform_filter1d(spread, 16), axis=1), 1e-9)
        weights = weights / heights * (np.array(gaps) <= max(min(gaps), 0.5))
    rise, unevenness = _shape(distances, weights @ spread)
    slant = math.degrees(math.atan(abs(float(np.mean(slopes[crossed])))))
    return Edge(
        distances,
        spread,
        weights,
        degrees=min(slant, 90 - slant),
        direction="horizontal" if turned == (slant <= 45) else "vertical",
        rise_pixels=rise,
        clutter=max(_clutter(guide, distance, used), unevenness / 3),
        gap_pixels=min(gaps),
    )


def _guide(region: Linear) -> np.ndarray:
    """Return luminance at full size; a centred box of one period takes a mosaic's pattern out."""
    if not region.cfa.pattern:
        return region.values @ region.weights
    guide = region.values[..., 0].astype(np.float64)
    for axis, period in enumerate(region.cfa.period):
        box = np.convolve(np.ones(period), [1.0] if period % 2 else [0.5, 0.5]) / period
        guide = ndimage.correlate1d(guide, box, axis, mode="mirror")
    return guide


def _locate(guide: np.ndarray) -> tuple[Polynomial, np.ndarray, float]:
    """Return a rising edge's column by row, the rows that it crosses, and its half-height width."""
    rows, columns = np.arange(len(guide)), np.arange(guide.shape[1] - 1) + 0.5
    rise = np.diff(guide, axis=1)
    if not rise.mean() > 1e-3 * np.abs(guide).mean() / len(columns):
        raise InputError("no side is brighter than the other")
    blur = max(1.5, len(columns) / 64)
    smooth = ndimage.gaussian_filter(rise, (1, blur), mode="constant")
    strength = smooth.max(axis=1)
    strong = rows[strength >= min(0.5 * np.percentile(strength, 90), strength.max())]
    some = strong[:: max(1, len(strong) // 64)]
    if len(some) < SMALLEST_SIDE // 2:
        raise InputError("the edge is too short")
    slope, start = stats.siegelslopes(columns[smooth[some].argmax(axis=1)], some)
    course = Polynomial([start, slope])

    offsets = np.rint(columns - course(strong)[:, None]).astype(int).ravel()
    profile = np.bincount(offsets - offsets.min(), rise[strong].ravel())
    profile = ndimage.gaussian_filter1d(profile, 1)
    width = max(2.0, float((profile > profile.max() / 2).sum()))
    for half in (4 * width, 2.5 * width, 2 * width):
        center = course(rows)
        margin = np.minimum(center - columns[0], columns[-1] - center)
        crossed = margin >= width
        if crossed.sum() < max(SMALLEST_SIDE // 2, len(rows) // 4):
            raise InputError("no edge crosses it with room on both sides")
        # The window stays symmetric near a side, lest it pull the centroid inwards.
        span = np.minimum(half, margin[crossed] + 1)[:, None]
        offset = columns - center[crossed, None]
        weighted = rise[crossed] * np.clip(2 - 2 * np.abs(offset) / span, 0, 1)
        height = weighted.sum(axis=1)
        good = height > max(0.4 * np.median(height), 0)
        if good.mean() < 0.8:
            raise InputError("no edge runs all the way through it")
        found = center[crossed][good] + (weighted * offset).sum(axis=1)[good] / height[good]
        course, scatter = _fit_course(rows[crossed][good], found)
    if scatter > 0.35 * width:
        raise InputError("the edge is not straight, or is lost in noise")
    return course, crossed, width


def _fit_course(rows: np.ndarray, columns: np.ndarray) -> tuple[Polynomial, float]:
    """Fit a line, or a cubic where distortion clearly bends the edge; also give the scatter."""
    residual = np.abs(columns - Polynomial.fit(rows, columns, 3)(rows))
    kept = residual <= 5 * np.median(residual) + 0.05
    rows, columns = rows[kept], columns[kept]
    line, cubic = (Polynomial.fit(rows, columns, degree) for degree in (1, 3))
    scatter = float(np.std(columns - cubic(rows)))
    bend = float(np.std(cubic(rows) - line(rows)))
    return cubic if bend > max(0.08, 6 * scatter / math.sqrt(len(rows))) else line, scatter


def _fit_spline(places: np.ndarray, values: np.ndarray, low: float, high: float) -> BSpline:
    """Fit the profile by least squares. Unlike bins, this neither blurs nor minds the angle."""
    knots = np.arange(low // _KNOT_PIXELS - 3, high // _KNOT_PIXELS + 5) * _KNOT_PIXELS
    design = BSpline.design_matrix(places, knots, 3)
    count = design.shape[1]
    bending = sparse.diags([-1.0, 3.0, -3.0, 1.0], range(4), (count - 3, count))
    normal = design.T @ design + _STIFFNESS * len(places) / count * (bending.T @ bending)
    return BSpline(knots, spsolve(sparse.csc_matrix(normal), design.T @ values), 3)


def _shape(distances: np.ndarray, spread: np.ndarray) -> tuple[float, float]:
    """Return the 10-90 % rise, and how far the sides stray from level, over the height."""
    dark = np.median(spread[distances < distances[0] / 2])
    bright = np.median(spread[distances > distances[-1] / 2])
    if not bright - dark > 0.02 * abs(bright):
        raise InputError("no side is clearly brighter than the other")
    level = (spread - dark) / (bright - dark)
    before, after = distances[distances <= 0], distances[distances > 0]
    start = before[level[: len(before)] <= 0.1].max(initial=distances[0])
    end = after[level[len(before) :] >= 0.9].min(initial=distances[-1])
    rise = float(end - start)
    if rise > 0.45 * (distances[-1] - distances[0]):
        raise InputError("it holds a gradual slope; a blurred edge needs a wider region")
    # Sharpening overshoots beside the edge, so that part is not judged.
    sides = np.abs(distances) > max(8, 2 * rise)
    stray = ndimage.uniform_filter1d(level - (distances > 0), round(3 / STEP_PIXELS))
    return rise, float(np.abs(stray[sides]).max(initial=0))


def _clutter(guide: np.ndarray, distance: np.ndarray, used: np.ndarray) -> float:
    """Return the RMS of what varies along the edge, less pixel noise, over the height."""
    bins = np.rint(2 * (distance[used] - distance[used].min())).astype(int)
    profile = np.bincount(bins, guide[used]) / np.maximum(np.bincount(bins), 1)
    residual = np.zeros(guide.shape)
    residual[used] = guide[used] - profile[bins]
    # Vignetting and uneven light along the edge scale the profile but hardly change its shape.
    for side in (used & (distance > 0), used & (distance <= 0)):
        rows = np.nonzero(side)[0]
        residual[side] -= (1 - _SHADING_WEIGHT) * Polynomial.fit(rows, residual[side], 2)(rows)
    height = np.median(guide[used & (distance > 0)]) - np.median(guide[used & (distance < 0)])
    noise = np.diff(residual, axis=0)[used[1:]].var() / 2
    structure = ndimage.uniform_filter(residual, 5)[used].var() - noise / 25
    return float(math.sqrt(max(structure, 0)) / max(abs(height), 1e-12))

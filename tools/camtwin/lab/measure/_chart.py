"""Locating a ColorChecker's 24 patches and reading them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, stats
from skimage.draw import polygon2mask

from camtwin.lab.measure._lattice import (
    LEAST_PATCHES,
    Lattice,
    fit_homography,
    grid_model,
    lattices,
    project,
)
from camtwin.lab.measure._linear import Linear, Source
from camtwin.lab.measure._measurement import Measurement
from camtwin.lab.measure._pictures import linear_to_lab
from camtwin.lab.measure._reference import GRAYS, PATCH_NAMES, reference_colors
from isp.color import Encoding
from isp.errors import InputError, SettingError
from isp.metadata import Box

# Chart coordinates count patches: (0, 0) is the middle of dark skin, and (5, 3) of black.
_CELLS = np.array([(x, y) for y in range(4) for x in range(6)], float)
_SQUARE = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)], float)
_PATCH_HALF, _SAMPLE_HALF = 0.43, 0.25
_SEARCH_SIDES = (500, 1000, 250, 2000, 4000)
_LEAST_LIKENESS_FOUND, _LEAST_LIKENESS_GIVEN = 0.8, 0.6
_UNEVEN = 0.12


@dataclass(frozen=True, eq=False, repr=False)
class Chart(Measurement):
    """A ColorChecker in a picture. Patches run row by row from dark skin to black."""

    corners: np.ndarray
    """(4, 2) x, y of the outer corners of dark skin, bluish green, black and white."""
    outlines: np.ndarray
    """(24, 4, 2) x, y of the area that was read in each patch."""
    colors: np.ndarray
    """(24, colours) linear means, with black at 0 and white at 1."""
    clipped: np.ndarray
    """(24,) whether a patch reaches the top of the range."""
    notes: tuple[str, ...]


def find_chart(
    source: Source, *, encoding: Encoding = None, corners: ArrayLike | None = None
) -> Chart:
    """Find a ColorChecker Classic, Mini or Passport, or raise `InputError`.

    A grid of even patches counts only if its colours match a ColorChecker's under some camera and
    light. It may be turned, mirrored or in perspective, but all 24 patches must show. They need
    about 10 pixels each, or more in pictures over 4,000 pixels wide. The middle half of each is
    read.

    Parameters
    ----------
    source
        A picture, or a RAW frame, which is read upright in the sensor's own colours.
    corners
        (4, 2) x, y of the outer corners of the four corner patches, in any order, for a chart that
        is not found by itself.
    """
    return locate_chart(Linear.of(source, encoding, srgb_by_default=True), corners)


def locate_chart(picture: Linear, corners: ArrayLike | None = None) -> Chart:
    """Do as `find_chart`, on values that are linear already."""
    model, centers = _search(picture) if corners is None else _from_corners(picture, corners)
    outlines = project(model, _CELLS[:, None] + _SAMPLE_HALF * _SQUARE)
    outlines += (centers - project(model, _CELLS))[:, None]
    colors, clipped, uneven = [], [], []
    for name, outline in zip(PATCH_NAMES, outlines, strict=True):
        samples = [values for _, _, values in patch_samples(picture, outline)]
        if not all(values.size for values in samples):
            raise InputError("the chart is too small in the picture to read its patches")
        colors.append([stats.trim_mean(values, 0.1) for values in samples])
        clipped.append(any(np.mean(values >= 0.99 * picture.clip) > 0.1 for values in samples))
        if _unevenness(picture, outline) > _UNEVEN:
            uneven.append(name)
    notes = [f"Uneven patches (covered, in glare or off centre): {', '.join(uneven)}."] * bool(
        uneven
    )
    if any(clipped):
        notes.append(f"Clipped patches: {', '.join(np.array(PATCH_NAMES)[clipped])}.")
    outer = project(model, _outer(_PATCH_HALF))
    return Chart(outer, outlines, np.array(colors, float), np.array(clipped), tuple(notes))


def patch_samples(picture: Linear, outline: np.ndarray) -> list[tuple[np.ndarray, ...]]:
    """Return for each colour the rows, columns and values of its pixels inside an outline."""
    left, top = np.maximum(np.floor(outline.min(axis=0)), 0).astype(int)
    right, bottom = np.minimum(np.ceil(outline.max(axis=0)) + 1, picture.shape[::-1]).astype(int)
    part = picture.crop(Box(top, left, bottom - top, right - left))
    inside = polygon2mask(part.shape, (outline - (left, top))[:, ::-1])
    channels = (part.channel(color) for color in range(len(part.cfa.colors)))
    return [(*np.nonzero(inside & own), plane[inside & own]) for plane, own in channels]


def _unevenness(picture: Linear, outline: np.ndarray) -> float:
    """Return how far a patch's quarters differ beyond noise, over its level."""
    rows, columns, values = max(patch_samples(picture, outline), key=lambda item: item[2].sum())
    quarter = 2 * (rows > rows.mean()) + (columns > columns.mean())
    means = [values[quarter == index].mean() for index in np.unique(quarter)]
    chance = 8 * values.std() / np.sqrt(values.size)
    return float((np.ptp(means) - chance) / (abs(values.mean()) + 0.01))


def _outer(margin: float) -> np.ndarray:
    return _CELLS[[0, 5, 23, 18]] + margin * _SQUARE


def _search(picture: Linear) -> tuple[np.ndarray, np.ndarray]:
    """Return the projection from chart to picture, and the centres of the patches."""
    for factor in dict.fromkeys(picture.bin_factor(side) for side in _SEARCH_SIDES):
        if min(picture.shape) < 16 * factor:
            continue
        image = picture.binned(factor)
        best, least = None, _LEAST_LIKENESS_FOUND
        for lattice in lattices(image):
            for placed in _placements(lattice):
                model = grid_model(placed.cells, placed.points)
                likeness, _ = _judge(image, model)
                if likeness > least:
                    best, least = (model, placed), likeness
        if best is not None:
            model, placed = best
            offset = (factor - 1) / 2
            enlarge = np.array([[factor, 0, offset], [0, factor, offset], [0, 0, 1]])
            return enlarge @ model, project(enlarge, _bent_centers(model, placed))
    raise InputError(
        "no ColorChecker found. If all 24 patches are in the picture, give their outer corners "
        "with --corners X1,Y1,X2,Y2,X3,Y3,X4,Y4"
    )


def _placements(lattice: Lattice) -> Iterator[Lattice]:
    """Yield the patches in chart coordinates, for the ways in which a chart best covers them."""
    windows = []
    for cells in (lattice.cells, lattice.cells[:, ::-1]):
        low, high = cells.min(axis=0), cells.max(axis=0)
        for x, y in np.ndindex(*(high - low + 1)):
            moved = cells - (low + np.array([x - 2, y - 1]))
            inside = ((moved >= 0) & (moved < (6, 4))).all(axis=1)
            if inside.sum() >= LEAST_PATCHES and np.ptp(moved[inside], axis=0).min() >= 2:
                windows.append(Lattice(moved[inside], lattice.points[inside]))
    for window in sorted(windows, key=lambda item: -len(item.cells))[:12]:
        for flips in np.ndindex(2, 2):
            yield Lattice(np.where(flips, (5, 3) - window.cells, window.cells), window.points)


def _bent_centers(model: np.ndarray, placed: Lattice) -> np.ndarray:
    """Follow lens distortion, which no projection can, by a smooth fit to what the model misses."""
    centers = project(model, _CELLS)
    if len(placed.cells) < 18:
        return centers

    def terms(cells: np.ndarray) -> np.ndarray:
        x, y = ((cells - (2.5, 1.5)) / 2.5).T
        return np.column_stack([x**a * y**b for a, b in np.ndindex(4, 4) if a + b <= 3])

    known, missed = terms(placed.cells), placed.points - project(model, placed.cells)
    return centers + terms(_CELLS) @ np.linalg.solve(
        known.T @ known + 0.03 * np.eye(10), known.T @ missed
    )


def _judge(image: np.ndarray, model: np.ndarray) -> tuple[float, float]:
    """Return how like a ColorChecker the patches are (up to 1), and how uneven inside."""
    points = project(model, _CELLS[:, None] + 0.22 * np.vstack([_SQUARE, _SQUARE / 2, [0, 0]]))
    if points.min() < -0.5 or (points > np.array(image.shape[1::-1]) - 0.5).any():
        return 0.0, np.inf
    planes = np.moveaxis(image, 2, 0)
    samples = [
        ndimage.map_coordinates(plane, points.T[::-1], order=1, mode="nearest") for plane in planes
    ]
    tones = np.cbrt(np.maximum(np.transpose(samples), 0))
    colors = np.median(tones, axis=1)
    spread = colors.std(axis=0).mean()
    grays = colors[GRAYS].mean(axis=1)
    if not spread > 1e-4 or (np.diff(grays) > 0.15 * spread).any() or grays[0] - grays[5] < spread:
        return 0.0, np.inf
    # Any camera under any light is near a linear map of CIELAB here, whatever its gains. A
    # monochrome one cannot tell the colours, but the colours tell what it sees.
    lab = linear_to_lab(reference_colors())
    given, wanted = (colors, lab) if np.ptp(colors, axis=1).max() > 0.05 * spread else (lab, colors)
    design = np.column_stack([given, np.ones(24)])
    residual = wanted - design @ np.linalg.lstsq(design, wanted)[0]
    unexplained = residual.var(axis=0) / wanted.var(axis=0)
    unevenness = float(tones.std(axis=1).mean() / spread)
    return float(1 - unexplained.mean() - max(unevenness - 0.15, 0)), unevenness


def _from_corners(picture: Linear, corners: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    points = np.asarray(corners, float)
    if points.size != 8 or not np.abs(points).max() < 1e6:
        raise SettingError("corners must be four points: X1,Y1,X2,Y2,X3,Y3,X4,Y4 in pixels")
    points = points.reshape(4, 2)
    points = points[np.argsort(np.arctan2(*(points - points.mean(axis=0)).T[::-1]))]
    sides = np.roll(points, -1, axis=0) - points
    if np.linalg.det(np.stack([sides, np.roll(sides, -1, axis=0)], axis=1)).min() < 24:
        raise SettingError("corners must span a four-sided area")
    shortest = np.linalg.norm(sides, axis=1).min()
    factor = picture.period * max(1, int(min(shortest, *picture.shape) / (60 * picture.period)))
    image = picture.binned(factor)
    shrink = np.array([[1, 0, (1 - factor) / 2], [0, 1, (1 - factor) / 2], [0, 0, factor]])
    best, least = None, _LEAST_LIKENESS_GIVEN
    # People also mark the card's corners or the patches' middles; those must fit clearly better.
    for margin, handicap in ((_PATCH_HALF, 0), (0, 0.03), (0.6, 0.03), (0.8, 0.03)):
        for turn, order in np.ndindex(4, 2):
            model = fit_homography(_outer(margin), np.roll(points, turn, axis=0)[:: 1 - 2 * order])
            likeness, unevenness = _judge(image, shrink @ model)
            if (score := likeness - 0.3 * unevenness - handicap) > least:
                best, least = model, score
    if best is None:
        rows, columns = picture.shape
        raise InputError(
            f"what lies between the corners is not a whole ColorChecker; they are X,Y in the "
            f"{columns}x{rows} picture"
        )
    return best, project(best, _CELLS)

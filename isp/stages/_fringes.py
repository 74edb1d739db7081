"""Lateral colour that no file describes: measured on the frame's edges, and undone by scaling."""

import numpy as np

from isp.engine.intrinsics.catmull_rom import POLYNOMIAL
from isp.engine.steps import MARGIN
from isp.frame import RawFrame
from isp.pipeline import Step, Tile, at, kernel

_PATCHES, _CELLS = 18, 16
_FEWEST_PATCHES = 24
# In pixels, in the corners: a smaller shift does not show, and no lens has a larger one.
_LEAST_SHIFT, _MOST_SHIFT = 0.3, 8.0
_SIGNIFICANT = 5


def estimate_scales(frame: RawFrame) -> tuple[float, float]:
    """Return the size of the red and of the blue picture over the green; 1 without evidence."""
    if not frame.cfa.is_bayer or min(frame.shape) < 12 * _CELLS:
        return 1.0, 1.0
    red, blue = (_scale(frame, *divmod(frame.cfa.name.index(letter), 2)) for letter in "rb")
    return red, blue


def _scale(frame: RawFrame, row: int, column: int) -> float:
    """Fit one magnification to the shifts of the colour at this place in the pattern."""
    margin = 2 * _CELLS
    tops, lefts = (
        np.linspace(_CELLS, length - margin - _CELLS, _PATCHES).astype(int) // 2 * 2 + first
        for length, first in zip(frame.shape, (row, column), strict=True)
    )
    starts = np.stack(np.meshgrid(tops, lefts, indexing="ij")).reshape(2, -1)
    places = starts + _CELLS - np.array(frame.shape)[:, None] / 2
    corner = float(np.hypot(*frame.shape)) / 2
    green = (
        sum(
            _patches(frame, starts + np.array(step)[:, None])
            for step in ((0, 1), (0, -1), (1, 0), (-1, 0))
        )
        / 4
    )
    growth = 0.0
    # A gradient measures only a small shift, so a large one is first taken out in whole cells.
    for _ in range(3):
        known = 2 * np.rint(growth * places / 2).astype(int)
        shifts, weights = _radial_shifts(_patches(frame, starts + known), np.asarray(green), places)
        radii = np.hypot(*places)
        shifts += (known * places).sum(axis=0) / np.maximum(radii, 1)
        growth, doubt = _slope(radii, shifts, weights)
        if (
            not max(_SIGNIFICANT * doubt, _LEAST_SHIFT / corner)
            < abs(growth)
            < _MOST_SHIFT / corner
        ):
            return 1.0
        if abs(growth) * corner < 1:
            break
    return 1 + growth


def _patches(frame: RawFrame, starts: np.ndarray) -> np.ndarray:
    """Return (patches, cells, cells) of one colour, smoothed against aliasing; NaN if clipped."""
    size = 2 * _CELLS - 1
    windows = np.lib.stride_tricks.sliding_window_view(frame.counts, (size, size))
    values = windows[..., ::2, ::2][starts[0], starts[1]].astype(np.float32)
    values[values.max(axis=(1, 2)) >= 0.98 * frame.white_level] = np.nan
    values = values[:, :-2] + 2 * values[:, 1:-1] + values[:, 2:]
    return values[..., :-2] + 2 * values[..., 1:-1] + values[..., 2:]


def _radial_shifts(
    color: np.ndarray, green: np.ndarray, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Explain each patch's colour by green and its outward slope; return shifts and weights."""
    outward = (places / np.maximum(np.hypot(*places), 1)).astype(np.float32)[..., None, None]
    slope = outward[0] * (green[:, 2:, 1:-1] - green[:, :-2, 1:-1])
    slope += outward[1] * (green[:, 1:-1, 2:] - green[:, 1:-1, :-2])
    series = np.stack([color[:, 1:-1, 1:-1], green[:, 1:-1, 1:-1], slope / 4], axis=1)
    series = series.reshape(len(series), 3, -1)
    series -= series.mean(axis=2, keepdims=True)
    (total, by_green, by_slope), (_, greens, mixed), (_, _, slopes) = np.moveaxis(
        (series @ series.swapaxes(1, 2)).astype(np.float64), 0, 2
    )
    with np.errstate(all="ignore"):
        determinant = greens * slopes - mixed**2
        gain = (by_green * slopes - by_slope * mixed) / determinant
        lean = (by_slope * greens - by_green * mixed) / determinant
        # An edge between two colours leaves much unexplained, and so counts for little.
        unexplained = np.maximum(total - gain * by_green - lean * by_slope, 0.002 * total)
        weights = gain**2 * determinant / (greens * unexplained)
        is_usable = np.isfinite(weights) & (gain > 0) & (unexplained < 0.3 * total)
        return np.where(is_usable, -lean / gain, 0), np.where(is_usable, weights, 0)


def _slope(radii: np.ndarray, shifts: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """Fit a robust line through the origin; return its slope and standard error."""
    if np.count_nonzero(weights) < _FEWEST_PATCHES:
        return 0.0, np.inf
    robust = weights = np.minimum(weights, np.percentile(weights[weights > 0], 85))
    for _ in range(6):
        slope = float((robust * radii) @ shifts / (robust @ radii**2))
        errors = shifts - slope * radii
        spread = np.median((np.abs(errors) * np.sqrt(weights))[weights > 0]) + 1e-9
        robust = weights / (1 + weights * (errors / (3 * spread)) ** 2)
    return slope, float(np.linalg.norm(robust * radii * errors) / (robust @ radii**2))


def scaling_steps(shape: tuple[int, int], scales: tuple[float, float]) -> list[Step]:
    """Return the steps that bring red and blue to green's size, by Catmull-Rom down and across."""
    steps = []
    for plane, scale in zip((0, 2), scales, strict=True):
        if scale == 1:
            continue
        # Each axis has a whole shift and four weights at every position.
        table = np.zeros((2, 5, max(shape) + 2 * MARGIN), np.float32)
        for axis, length in enumerate(shape):
            offsets = (
                np.arange(table.shape[2]).clip(MARGIN, MARGIN + length) - MARGIN - (length - 1) / 2
            )
            table[axis, 0], share = np.divmod((scale - 1) * offsets, 1)
            table[axis, 1:] = np.transpose(POLYNOMIAL) @ np.vander(share, 4).T
        halo = int(np.abs(table[:, 0]).max()) + 2
        steps.append(
            Step(_rescale, arguments={"plane": plane}, table=table, halo=halo, in_place=True)
        )
    return steps


@kernel(distinct=True)
def _rescale(tile: Tile, *, plane: int) -> None:
    image, between, stride = tile.source[plane], tile.target[0], tile.stride
    down, across, column = tile.table[0], tile.table[1], MARGIN + tile.left
    for row in range(tile.first_row, tile.end_row):
        y = MARGIN + tile.top + row
        a, b, c, d = down[1, y], down[2, y], down[3, y], down[4, y]
        reach = int(down[0, y]) * stride
        for i in range(row * stride, (row + 1) * stride):
            near = b * image[at(i + reach)] + c * image[at(i + reach + stride)]
            far = a * image[at(i + reach - stride)] + d * image[at(i + reach + 2 * stride)]
            between[at(i)] = near + far
    first = 0
    while first < stride:
        # The columns that share a whole shift need no gathering.
        end, whole = first, across[0, column + first]
        while end < stride and across[0, column + end] == whole:
            end += 1
        for row in range(tile.first_row, tile.end_row):
            for x in range(first, end):
                i, j = row * stride + x + int(whole), at(column + x)
                near = across[2, j] * between[at(i)] + across[3, j] * between[at(i + 1)]
                far = across[1, j] * between[at(i - 1)] + across[4, j] * between[at(i + 2)]
                image[at(row * stride + x)] = near + far
        first = end

"""Concealing hot, dead and stuck pixels, clusters and columns."""

import math
from pathlib import Path
from typing import ClassVar

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from pydantic import Field

from isp.pipeline import STAGES, Context, Stage, Step, Tile, at, inline, kernel
from isp.pipeline.context import noise_terms
from isp.pipeline.fixed_point import MOSAIC_LIMIT, ONE, WHOLE, Twin, twin_of, word
from isp.pipeline.lanes import LANES, as_bits, get, minus, part, size
from isp.pipeline.stage import Domain
from isp.pipeline.steps import MARGIN, real
from isp.pipeline.tables import mirrored_indices
from isp.stages._calibration_files import Files, cached_by_files
from isp.stages._defect_map import read_defect_map, scan_columns, scan_dark

# A pixel this many times darker than all around it is dead.
_DEAD_BITS = 3
_DEAD = 2**_DEAD_BITS


@STAGES.register
class Defects(Stage):
    """Conceal bad pixels from a map, from dark frames, and on the fly, sparing stars and glints."""

    name: ClassVar[str] = "defects"
    takes: ClassVar[tuple[Domain, ...]] = ("mosaic",)
    after: ClassVar[tuple[str, ...]] = ("levels", "dark_frame")

    map: Path | None = None
    """Known defects: lines of `row,column` (`*,column` for a column), or an NPY mask."""
    dark_frames: Files = ()
    """Dark frames to scan for hot pixels, clusters and columns."""
    detect: bool = True
    """Also find single bad pixels in each frame."""
    detect_columns: bool = False
    """Also find bad columns in each frame."""
    sigmas: float = Field(default=3.5, ge=1, le=100)
    """How far a pixel must stand out of its neighbours, in standard deviations of the noise."""
    contrast: float = Field(default=0.2, ge=0.01, le=10)
    """And how far as a share of their brightness."""

    def plan(self, context: Context) -> list[Step]:
        frame = context.frame
        down, across = period = frame.cfa.period
        layout = (down, across, context.planes)
        steps = []
        if self.map or self.dark_frames:
            files = (*self.dark_frames, self.map) if self.map else self.dark_frames
            mask = _known_defects(files, bool(self.map), frame.counts.shape, period)
            steps.append(Step(_conceal, layout, mask, halo=3 * max(period), in_place=True))
        if self.detect_columns and (columns := scan_columns(frame)):
            mask = np.isin(mirrored_indices(frame.shape[1], across), columns)[None, None]
            steps.append(Step(_conceal, layout, mask, halo=3 * max(period), in_place=True))
        if self.detect:
            shot, read = map(max, noise_terms(context))
            values = (*layout, 1 + self.contrast, self._least_excess(shot, read))
            steps.append(Step(_detect, values, halo=max(period) + 1, in_place=True, scratch=3))
        return steps

    def _least_excess(self, shot: float, read: float) -> float:
        """Return the least `a` with a + contrast × signal ≥ sigmas × noise at every signal."""
        slope = self.contrast
        signal = max((self.sigmas / (2 * slope)) ** 2 * shot - read / max(shot, 1e-20), 0.0)
        signal = min(signal, 1.0)
        return max(self.sigmas * math.sqrt(shot * signal + read) - slope * signal, 0.002)


@cached_by_files
def _known_defects(
    files: tuple[Path, ...], has_map: bool, shape: tuple[int, ...], period: tuple[int, int]
) -> np.ndarray:
    rows, columns = shape[:2]
    darks = files[:-1] if has_map else files
    mask = read_defect_map(files[-1], (rows, columns)) if has_map else np.zeros(shape[:2], bool)
    if darks:
        mask |= scan_dark(darks, shape, period)
    return mask[mirrored_indices(rows, period[0])[:, None], mirrored_indices(columns, period[1])][
        None
    ]


@kernel(distinct=True)
def _conceal(tile: Tile) -> None:
    """Interpolate marked pixels from good ones of their colour, along the smoothest direction."""
    planes, mask, stride = tile.source, tile.table[0], tile.stride
    down, across = int(tile.values[0]), int(tile.values[1])
    # A mask of one row marks whole columns.
    mask_down = int(mask.shape[0] > 1)
    for row in range(tile.first_row, tile.end_row):
        y = (MARGIN + tile.top + row) * mask_down
        for x in range(3 * across, stride - 3 * across):
            column = MARGIN + tile.left + x
            if not mask[at(y), at(column)]:
                continue
            i = row * stride + x
            for plane in range(int(tile.values[2])):
                total = weights = 0.0
                for dy, dx in ((0, across), (down, 0), (down, across), (down, -across)):
                    ahead = behind = 1
                    while ahead < 4 and mask[y + ahead * dy * mask_down, column + ahead * dx]:
                        ahead += 1
                    while behind < 4 and mask[y - behind * dy * mask_down, column - behind * dx]:
                        behind += 1
                    if max(ahead, behind) < 4:
                        first = planes[plane, i + ahead * (dy * stride + dx)]
                        second = planes[plane, i - behind * (dy * stride + dx)]
                        length = (ahead + behind) ** 2 * (dy * dy + dx * dx)
                        level = abs(first + second) + 0.01
                        weight = 1 / (length * (abs(first - second) + 0.05 * level) ** 2)
                        value = (first * behind + second * ahead) / (ahead + behind)
                        if down == across == 2 and dy * dx == 0 and ahead == behind == 1:
                            value *= _bulge(
                                planes[plane], mask, i, y, column, dy // 2, dx // 2, stride
                            )
                        total += weight * value
                        weights += weight
                if weights > 0:
                    planes[plane, i] = total / weights


@inline
def _bulge(
    image: np.ndarray, mask: np.ndarray, i: int, y: int, x: int, dy: int, dx: int, stride: int
) -> float:
    """Return how far a Bayer pixel lies over its like neighbours' mean, by the colour between."""
    near = far = 0.002
    for side in (-1, 1):
        down = side * dy * int(mask.shape[0] > 1)
        if mask[y + down, x + side * dx] or mask[y + 3 * down, x + 3 * side * dx]:
            return 1.0
        near += max(image[i + side * (dy * stride + dx)], 0)
        far += max(image[i + 3 * side * (dy * stride + dx)], 0)
    return min(max(2 * near / (near + far), 0.6), 1.5)


@kernel(distinct=True)
def _detect(tile: Tile) -> None:
    """Flag suspects in one cheap vector pass, then examine those few alone."""
    planes, stride = tile.source, tile.stride
    down, across = int(tile.values[0]) * stride, int(tile.values[1])
    ratio, least = tile.values[3], tile.values[4]
    flags, repairs = tile.scratch[0].view(np.uint8), tile.scratch[1]
    words, places = tile.scratch[0].view(np.uint64), tile.scratch[2].view(np.int32)
    for plane in range(int(tile.values[2])):
        image = planes[plane]
        for i in range(tile.start, tile.stop):
            value = image[at(i)]
            north, south = image[at(i - down)], image[at(i + down)]
            west, east = image[at(i - across)], image[at(i + across)]
            low = min(min(north, south), min(west, east))
            high = max(max(north, south), max(west, east))
            apart = max(value - high * ratio, low - value * ratio) - real(0.75) * (high - low)
            flags[at(i)] = max(apart, low - real(_DEAD) * abs(value)) > least
        # Repairs wait until all are known, so that none depends on where a tile starts.
        count = 0
        for index in range(tile.start // 8, tile.stop // 8, 2):
            if words[at(index)] | words[at(index + 1)]:
                for i in range(8 * index, 8 * index + 16):
                    places[at(count)] = i
                    count += flags[at(i)]
        for index in range(count):
            repairs[index] = _examined(image, places[index], stride, down, across)
        for index in range(count):
            image[at(places[index])] = repairs[index]


@twin_of(_detect)
def _detect_twin(step: Step) -> Twin | None:
    down, across, _, ratio, least = step.values
    values = (down, across, word(WHOLE * (ratio - 1)), word(ONE * least))
    fixed = Step(_detect_fixed, values, halo=step.halo, in_place=True, scratch=3)
    return Twin(fixed, MOSAIC_LIMIT) if ratio <= 2 and least < 0.5 else None


@kernel(distinct=True)
def _detect_fixed(tile: Tile) -> None:
    image, stride = tile.source[0], tile.stride
    down, across = int(tile.values[0]) * stride, int(tile.values[1])
    contrast, least = int(tile.values[2]), int(tile.values[3])
    repairs, places = tile.scratch[0], tile.scratch[1:].reshape(-1).view(np.int32)
    count = 0
    for i in range(tile.start, tile.stop, LANES):
        value, north, south = get(image, i), get(image, i - down), get(image, i + down)
        west, east = get(image, i - across), get(image, i + across)
        low = min(min(north, south), min(west, east))
        high = max(max(north, south), max(west, east))
        above, below = value - high, low - value
        apart = max(minus(above, part(high, contrast)), minus(below, part(value, contrast)))
        suspects = as_bits(least + part(high - low, 3 * WHOLE // 4) < apart)
        suspects |= as_bits(size(value) < (low - least) >> _DEAD_BITS)
        while suspects:
            places[at(count)] = i + trailing_zeros(suspects)
            suspects &= suspects - np.uint32(1)
            count += 1
    for index in range(count):
        repairs[index] = _examined(image, places[index], stride, down, across)
    for index in range(count):
        image[at(places[index])] = repairs[index]


@inline
def _examined(image: np.ndarray, i: int, stride: int, down: int, across: int) -> float:
    """Return a suspect's own value if it belongs to the scene, else its replacement."""
    value = real(image[at(i)])
    # The second lowest and highest of the eight, so that one bad neighbour hides nothing.
    lowest = low = least_change = real(1e30)
    highest = high = real(-1e30)
    estimate = value
    for offset in (across, down, down + across, down - across):
        first, second = real(image[at(i - offset)]), real(image[at(i + offset)])
        for other in (first, second):
            lowest, low = min(lowest, other), min(low, max(lowest, other))
            highest, high = max(highest, other), max(high, min(highest, other))
        if abs(first - second) < least_change:
            estimate, least_change = real(0.5) * (first + second), abs(first - second)
    # No lens draws one black pixel between lit ones, however busy the scene around it.
    beside = min(
        min(real(image[at(i - 1)]), real(image[at(i + 1)])),
        min(real(image[at(i - stride)]), real(image[at(i + stride)])),
    )
    if real(_DEAD) * abs(value) < min(lowest, beside):
        return estimate
    apart = max(value - highest, lowest - value) > real(0.75) * (highest - lowest)
    if not apart and max(value - high, low - value) < real(4) * (high - low):
        return value
    # A lens spreads even a star over the adjacent pixels; a defect leaves them as they were.
    lift = real(0)
    for offset, beyond in ((1, across), (-1, -across), (stride, down), (-stride, -down)):
        lift += real(image[at(i + offset)]) - real(image[at(i + offset + beyond)])
    excess = value - estimate
    return value if lift * excess > real(0.2) * excess * excess else estimate

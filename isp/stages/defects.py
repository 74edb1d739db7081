"""Concealing hot, dead and stuck pixels, clusters and columns."""

import math
from pathlib import Path
from typing import ClassVar

import numpy as np
from pydantic import Field

from isp.engine.kernels.tables import mirrored_indices
from isp.engine.steps import MARGIN
from isp.pipeline import STAGES, Context, Stage, Step, Tile, at, inline, kernel
from isp.pipeline.context import noise_terms
from isp.pipeline.stage import Domain
from isp.stages._calibration_files import Files, cached_by_files
from isp.stages._defect_map import read_defect_map, scan_columns, scan_dark
from isp.stages._defect_search import search_step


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
        layout = {"down": down, "across": across, "plane_count": context.planes}
        halo = 3 * max(period)
        steps = []
        if self.map or self.dark_frames:
            files = (*self.dark_frames, self.map) if self.map else self.dark_frames
            mask = _known_defects(files, bool(self.map), frame.counts.shape, period)
            steps.append(Step(_conceal, arguments=layout, table=mask, halo=halo, in_place=True))
        if self.detect_columns and (columns := scan_columns(frame)):
            mask = np.isin(mirrored_indices(frame.shape[1], across), columns)[None, None]
            steps.append(Step(_conceal, arguments=layout, table=mask, halo=halo, in_place=True))
        if self.detect:
            least = self._least_excess(*map(max, noise_terms(context)))
            steps.append(search_step(period, context.planes, self.contrast, least))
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
def _conceal(tile: Tile, *, down: int, across: int, plane_count: int) -> None:
    """Interpolate marked pixels from good ones of their colour, along the smoothest direction."""
    planes, mask, stride = tile.source, tile.table[0], tile.stride
    # A mask of one row marks whole columns.
    mask_down = int(mask.shape[0] > 1)
    for row in range(tile.first_row, tile.end_row):
        y = (MARGIN + tile.top + row) * mask_down
        for x in range(3 * across, stride - 3 * across):
            column = MARGIN + tile.left + x
            if not mask[at(y), at(column)]:
                continue
            i = row * stride + x
            for plane in range(plane_count):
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

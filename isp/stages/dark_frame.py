"""Subtracting the fixed pattern that dark frames show."""

from pathlib import Path
from typing import ClassVar

import numpy as np
from pydantic import Field

from isp.engine.kernels.tables import mirrored_indices, scale_step
from isp.engine.steps import MARGIN
from isp.pipeline import STAGES, Context, Stage, Step, Tile, at, kernel
from isp.pipeline.stage import Domain
from isp.stages._calibration_files import Files, cached_by_files, mean_dark


@STAGES.register
class DarkFrame(Stage):
    """Subtract the average of dark frames: dark current, its pattern and amplifier glow."""

    name: ClassVar[str] = "dark_frame"
    takes: ClassVar[tuple[Domain, ...]] = ("mosaic",)
    after: ClassVar[tuple[str, ...]] = ("levels",)

    files: Files = ()
    """RAW files, or NPY arrays in DN, taken dark at the frame's time, gain and temperature."""
    scale: float = Field(default=1.0, ge=0, le=100)
    """The frame's exposure time over that of the dark frames."""

    def plan(self, context: Context) -> list[Step]:
        if not self.files:
            return []
        frame = context.frame
        table = _padded_dark(self.files, frame.counts.shape, frame.cfa.period)
        black = frame.black_tile
        weight = self.scale / (frame.white_level - float(black.mean()))
        dark = (float(table[:, ::17, ::17].mean()) - float(black.mean())) * weight
        measured = float(context.column_offsets.mean())
        context.headroom = max(context.headroom - max(dark, 0.0) + measured, 0.05)
        context.column_offsets = context.column_offsets + dark - measured
        # The levels stage has already taken off black and the masked pixels' level, and the dark
        # frames hold both again.
        restored = (black * weight + measured).ravel().tolist()
        return [
            Step(_subtract, arguments={"weight": weight}, table=table, in_place=True),
            scale_step(black.shape, [1.0] * black.size, restored),
        ]


@cached_by_files
def _padded_dark(
    paths: tuple[Path, ...], shape: tuple[int, ...], period: tuple[int, int]
) -> np.ndarray:
    planes = np.atleast_3d(mean_dark(paths, shape)).transpose(2, 0, 1)
    down, across = mirrored_indices(shape[0], period[0]), mirrored_indices(shape[1], period[1])
    return np.ascontiguousarray(planes[:, down[:, None], across])


@kernel(distinct=True)
def _subtract(tile: Tile, *, weight: float) -> None:
    planes, column = tile.source, MARGIN + tile.left
    for plane in range(tile.table.shape[0]):
        for row in range(tile.first_row, tile.end_row):
            dark, start = tile.table[plane, MARGIN + tile.top + row], row * tile.stride
            for x in range(tile.stride):
                planes[plane, at(start + x)] -= weight * dark[at(column + x)]

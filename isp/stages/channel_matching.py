"""Matching the outputs of a sensor that is read through several amplifiers."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveFloat

from isp.errors import SettingError
from isp.frame import RawFrame
from isp.metadata import Box
from isp.pipeline import STAGES, Context, Stage, Step
from isp.pipeline.stage import Domain
from isp.pipeline.tables import line_step
from isp.stages.levels import masked_signal

_SAMPLED_ROWS = 1024


@STAGES.register
class ChannelMatching(Stage):
    """Remove the seams or stripes between a multi-tap sensor's outputs."""

    name: ClassVar[str] = "channel_matching"
    takes: ClassVar[tuple[Domain, ...]] = ("mosaic",)
    after: ClassVar[tuple[str, ...]] = ("levels",)

    taps: int = Field(default=1, ge=1, le=64)
    """How many outputs share the columns."""
    layout: Literal["blocks", "interleaved"] = "blocks"
    """Whether each output reads one block of columns, or every n-th column."""
    gains: tuple[PositiveFloat, ...] = ()
    """Each output's gain. Without them they are measured across the seams; interleaved ones are 1."""
    offsets: tuple[float, ...] = ()
    """Each output's offset in DN. Without them they are measured on the masked rows."""

    def plan(self, context: Context) -> list[Step]:
        frame = context.frame
        rows, columns = frame.shape
        if self.taps == 1:
            return []
        for key, values in (("gains", self.gains), ("offsets", self.offsets)):
            if len(values) not in (0, self.taps):
                raise SettingError(f"channel_matching.{key}: {self.taps} taps need as many values")
        if columns < 4 * frame.cfa.period[1] * self.taps:
            raise SettingError(
                f"channel_matching.taps: {columns} columns are too few for {self.taps}"
            )
        column = np.arange(columns)
        tap = column * self.taps // columns if self.layout == "blocks" else column % self.taps
        offsets = context.column_offsets = self._offsets(frame, tap)[tap]
        gains = np.array(self.gains or (1.0,) * self.taps)
        if not self.gains and self.layout == "blocks":
            gains = _gains_across_seams(frame, tap, offsets)
        planes = np.ones((context.planes, 1))
        no_rows = np.zeros((context.planes, rows))
        return [line_step(planes / gains[tap], planes * offsets, no_rows, frame.cfa.period)]

    def _offsets(self, frame: RawFrame, tap: np.ndarray) -> np.ndarray:
        if self.offsets:
            return np.array(self.offsets) / (frame.white_level - np.mean(frame.black_level))
        if frame.masked_rows is None:
            return np.zeros(self.taps)
        by_column = masked_signal(frame, "rows").mean(axis=(0, 2))
        # Smear and bad columns touch only some of an output's columns.
        return np.array([_middle_mean(by_column[tap == index]) for index in range(self.taps)])


def _middle_mean(values: np.ndarray) -> float:
    ordered = np.sort(values)
    return float(ordered[ordered.size // 4 : ordered.size - ordered.size // 4].mean())


def _gains_across_seams(frame: RawFrame, tap: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Return gains with a mean of 1, from the step in brightness that all rows share at a seam."""
    step = frame.cfa.period[1]
    rows = slice(None, None, frame.shape[0] // _SAMPLED_ROWS | 1)
    log_gains = [0.0]
    for seam in np.flatnonzero(np.diff(tap)) + 1:
        near = slice(seam - 2 * step, seam + 2 * step)
        signal = frame.normalized(Box(0, near.start, frame.shape[0], 4 * step))[rows]
        signal = np.atleast_3d(signal) - offsets[near, None]
        far_left, left, right, far_right = signal.reshape(len(signal), 4, -1).transpose(1, 0, 2)
        lit = (np.minimum(left, right) > 0.01) & (np.maximum(left, right) < 0.9)
        if lit.sum() < 8:
            log_gains.append(log_gains[-1])
            continue
        level = (left + right)[lit] / 2
        slopes = (left - far_left)[lit] / level, (far_right - right)[lit] / level
        # The scene's own slope, seen on both sides, is not part of the step.
        jumps = (right - left)[lit] / level - (slopes[0] + slopes[1]) / 2
        roughness = np.abs(slopes[0]) + np.abs(slopes[1])
        smooth = jumps[roughness <= np.median(roughness)]
        jump = _middle_mean(smooth)
        doubt = 2.5 * np.subtract(*np.percentile(smooth, [75, 25])) / np.sqrt(smooth.size)
        log_gains.append(log_gains[-1] + (jump if doubt < abs(jump) < 0.3 else 0.0))
    gains = np.exp(log_gains)
    return gains / gains.mean()

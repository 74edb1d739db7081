"""Matching the outputs of a sensor that is read through several amplifiers."""

from collections.abc import Iterable
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveFloat

from isp.engine.kernels.tables import line_step
from isp.errors import SettingError
from isp.frame import RawFrame
from isp.metadata import Box
from isp.pipeline import STAGES, Context, Stage, Step
from isp.pipeline.stage import Domain
from isp.stages.levels import masked_signal


@STAGES.register
class ChannelMatching(Stage):
    """Remove the seams or stripes between a multi-tap sensor's outputs."""

    name: ClassVar[str] = "channel_matching"
    takes: ClassVar[tuple[Domain, ...]] = ("mosaic",)
    after: ClassVar[tuple[str, ...]] = ("levels",)

    taps: int = Field(default=1, ge=1, le=64)
    """How many outputs share the frame."""
    layout: Literal["blocks", "interleaved", "halves"] = "blocks"
    """An output reads a block of columns, every n-th column, or a block of half the rows."""
    gains: tuple[PositiveFloat, ...] = ()
    """The gain of each output in a row. Without them, blocks are measured across their seams."""
    offsets: tuple[float, ...] = ()
    """The offset in DN of each output in a row. Without them, the masked pixels give them."""

    def plan(self, context: Context) -> list[Step]:
        frame = context.frame
        rows, columns = frame.shape
        if self.taps == 1:
            return []
        down = 2 if self.layout == "halves" else 1
        across = self.taps // down
        for key, values in (("gains", self.gains), ("offsets", self.offsets)):
            if len(values) not in (0, across):
                raise SettingError(
                    f"channel_matching.{key}: give {across} values, one for each output"
                )
        if self.taps % down or min(rows / down, columns / across) < 4 * max(frame.cfa.period):
            raise SettingError(
                f"channel_matching.taps: {columns}x{rows} cannot have {self.taps} {self.layout}"
            )
        tap = (
            np.arange(columns) % across
            if self.layout == "interleaved"
            else _blocks(columns, across)
        )
        offsets = np.array(self.offsets) / (frame.white_level - np.mean(frame.black_level))
        if not self.offsets:
            offsets = _masked_offsets(frame, "rows", tap)
            offsets -= context.column_offsets.mean() * (frame.masked_rows is not None)
        half = _blocks(rows, down)
        half_offsets = _masked_offsets(frame, "columns", half)
        # The masked rows are read with the top half, so its offset is in theirs already.
        column_offsets, row_offsets = offsets[tap], (half_offsets - half_offsets[0])[half]
        context.column_offsets = context.column_offsets + column_offsets

        def near_seam(box: Box) -> np.ndarray:
            down, across = box.slices
            return (
                np.atleast_3d(frame.normalized(box))
                - (row_offsets[down, None] + column_offsets[across])[..., None]
            )

        step_down, step_across = frame.cfa.period
        gains = np.array(self.gains or (1.0,) * across)
        if not self.gains and self.layout != "interleaved":
            gains = _gains_across(
                near_seam(Box(0, seam - 2 * step_across, rows, 4 * step_across))
                for seam in _seams(tap)
            )
        half_gains = _gains_across(
            near_seam(Box(seam - 2 * step_down, 0, 4 * step_down, columns)).swapaxes(0, 1)
            for seam in _seams(half)
        )
        context.in_use["channel_matching.gains"] = gains
        span = frame.white_level - np.mean(frame.black_level)
        context.in_use["channel_matching.offsets"] = offsets * span
        step = line_step(
            (context.planes, rows, columns),
            frame.cfa.period,
            column_offsets=column_offsets,
            column_gains=1 / gains[tap],
            row_offsets=row_offsets,
            row_gains=1 / half_gains[half],
        )
        return [step]


def _blocks(length: int, count: int) -> np.ndarray:
    return ((np.arange(length) + 1) * count - 1) // length


def _seams(tap: np.ndarray) -> list[int]:
    return (np.flatnonzero(np.diff(tap)) + 1).tolist()


def _masked_offsets(
    frame: RawFrame, part: Literal["rows", "columns"], tap: np.ndarray
) -> np.ndarray:
    if (frame.masked_rows if part == "rows" else frame.masked_columns) is None:
        return np.zeros(tap.max() + 1)
    by_line = masked_signal(frame, part).mean(axis=(0 if part == "rows" else 1, 2))
    # Smear and bad columns touch only some of an output's lines.
    return np.array([_middle_mean(by_line[tap == index]) for index in range(tap.max() + 1)])


def _middle_mean(values: np.ndarray) -> float:
    ordered = np.sort(values)
    return float(ordered[ordered.size // 4 : ordered.size - ordered.size // 4].mean())


def _gains_across(seams: Iterable[np.ndarray]) -> np.ndarray:
    """Return gains with a mean of 1, from the step that all lines share at each seam.

    A seam is (lines, four periods of the pattern, planes), with the seam in the middle.
    """
    log_gains = [0.0]
    for signal in seams:
        lines = signal.reshape(len(signal), 4, -1)
        lit = (lines.min(axis=1) > 0.005) & (lines.max(axis=1) < 0.9)
        far_left, left, right, far_right = lines.transpose(1, 0, 2)[:, lit]
        jump = 0.0
        if left.size >= 8:
            level = (left + right) / 2
            # The scene's own slope, seen on both sides, is not part of the step.
            before, beyond = (left - far_left) / level, (far_right - right) / level
            jumps = (right - left) / level - (before + beyond) / 2
            roughness = before**2 + beyond**2
            jump = _significant_mean(jumps, 1 / (roughness + np.percentile(roughness, 25) + 1e-8))
        log_gains.append(log_gains[-1] + jump)
    gains = np.exp(log_gains)
    return gains / gains.mean()


def _significant_mean(values: np.ndarray, weights: np.ndarray) -> float:
    """Return a weighted mean that ignores outliers, or 0 if it could be chance or an edge."""
    mean = float(np.median(values))
    for _ in range(5):
        deviations = (values - mean) * np.sqrt(weights)
        robust = weights / (1 + (deviations / (2 * np.median(np.abs(deviations)) + 1e-9)) ** 2)
        mean = float(np.average(values, weights=robust))
    doubt = 3 * np.linalg.norm(robust * (values - mean)) / robust.sum()
    return mean if doubt < abs(mean) < 0.3 else 0.0

"""Removing the streaks that light leaves in a CCD's columns while they are read."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from isp.engine.kernels.tables import line_step
from isp.frame import RawFrame
from isp.pipeline import STAGES, Context, Stage, Step
from isp.pipeline.stage import Domain
from isp.stages.levels import masked_signal

# In standard deviations. Thousands of columns are tried, so chance alone reaches 4.
_SIGNIFICANT = 6


@STAGES.register
class Smear(Stage):
    """Subtract from each column the smear that its masked rows show."""

    name: ClassVar[str] = "smear"
    takes: ClassVar[tuple[Domain, ...]] = ("mosaic",)
    after: ClassVar[tuple[str, ...]] = ("levels", "channel_matching")

    ratio: float | None = Field(default=None, ge=0, le=10)
    """Smear over the column's mean signal, for a frame without masked rows."""

    def plan(self, context: Context) -> list[Step]:
        frame = context.frame
        if self.ratio is not None:
            smear = np.atleast_3d(frame.normalized()).mean(axis=0) * self.ratio / (1 + self.ratio)
        elif frame.masked_rows is not None and len(frame.masked_rows) > 1:
            signal = masked_signal(frame, "rows") - context.column_offsets[:, None]
            if not _shows_smear(frame, signal, context):
                return []
            smear = _without_noise(signal.mean(axis=0), signal.var(axis=0, ddof=1), len(signal))
        else:
            return []
        if not smear.any():
            return []
        # Saturated pixels stay at white, at the price of a slight gain in the worst columns.
        smear = np.minimum(smear.T, 0.9)
        saturated = frame.white_level <= np.atleast_3d(frame.counts.max(axis=0, keepdims=True))[0].T
        gains = np.where(saturated, 1 / (1 - smear), 1.0)
        shape = (context.planes, *frame.shape)
        return [line_step(shape, frame.cfa.period, column_offsets=smear, column_gains=gains)]


def _shows_smear(frame: RawFrame, signal: np.ndarray, context: Context) -> bool:
    """Tell whether masked rows hold light: all of them a little, or some columns much."""
    medians = np.median(signal, axis=0)
    # Neighbours' differences hold all that is not smear: noise, and the columns' own offsets.
    step = max(frame.cfa.period)
    sigma = 1.05 * np.median(np.abs(medians[step:] - medians[:-step])) if len(medians) > step else 0
    sigma = max(float(sigma), 1.25 * float(np.median(signal.std(axis=0))) / np.sqrt(len(signal)))
    if np.ptp(np.percentile(medians, [50, 100])) > _SIGNIFICANT * sigma:
        return True
    # Dark current and row noise lift the masked columns as much as the masked rows.
    dark, rows = 0.0, signal.mean(axis=(1, 2))
    variance = rows.var(ddof=1) / len(rows) + sigma**2 / medians.size
    if frame.masked_columns is not None:
        beside = masked_signal(frame, "columns").mean(axis=(1, 2)) - context.column_offsets.mean()
        dark, variance = beside.mean(), max(variance, beside.var() / len(rows))
    return bool(rows.mean() - dark > _SIGNIFICANT * np.sqrt(variance))


def _without_noise(means: np.ndarray, variances: np.ndarray, rows: int) -> np.ndarray:
    """Keep a few rows' noise from being printed down every column (Lee's local Wiener filter)."""
    from scipy.ndimage import uniform_filter1d

    def local(values: np.ndarray) -> np.ndarray:
        return uniform_filter1d(values, 15, axis=0, mode="mirror")

    noise = local(variances) / rows + 1e-14
    smooth = local(means)
    spread = np.maximum(local(means**2) - smooth**2, noise)
    smooth_part = np.where(smooth > 4 * np.sqrt(noise / 15), smooth, 0.0)
    trust = np.maximum(1 - 3 * noise / spread, 0)
    return np.maximum(smooth_part + trust * (means - smooth_part), 0)

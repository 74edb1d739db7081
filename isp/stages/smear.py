"""Removing the streaks that light leaves in a CCD's columns while they are read."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from isp.engine.kernels.tables import line_step
from isp.pipeline import STAGES, Context, Stage, Step
from isp.pipeline.stage import Domain
from isp.stages.levels import masked_signal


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


def _without_noise(means: np.ndarray, variances: np.ndarray, rows: int) -> np.ndarray:
    """Keep a few rows' noise from being printed down every column (Lee's local Wiener filter)."""
    from scipy.ndimage import uniform_filter1d

    def local(values: np.ndarray) -> np.ndarray:
        return uniform_filter1d(values, 15, axis=0, mode="mirror")

    noise = local(variances) / rows + 1e-14
    smooth = local(means)
    spread = np.maximum(local(means**2) - smooth**2, noise)
    smooth_part = np.where(smooth > 4 * np.sqrt(noise / 15), smooth, 0.0)
    trust = np.maximum(1 - 2 * noise / spread, 0)
    return np.maximum(smooth_part + trust * (means - smooth_part), 0)

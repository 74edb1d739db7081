"""Levelling the two greens of a Bayer sensor, whose mismatch demosaics into a maze."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from isp.engine.steps import real
from isp.pipeline import STAGES, Context, Stage, Step, Tile, at, kernel
from isp.pipeline.stage import Domain
from isp.stages.demosaic.method import red_site

_SAMPLED_ROWS = 72


@STAGES.register
class GreenEqualization(Stage):
    """Remove the difference between the greens in red rows and those in blue rows.

    Crosstalk makes that difference a sum of shares of the local red, green and blue. The shares
    are fitted on the frame's flat parts, so fine stripes in the scene are not mistaken for it.
    """

    name: ClassVar[str] = "green_equalization"
    takes: ClassVar[tuple[Domain, ...]] = ("mosaic",)
    after: ClassVar[tuple[str, ...]] = ("levels",)

    limit: float = Field(default=0.15, gt=0, le=0.5)
    """The largest difference, as a share of the signal, that can be a mismatch."""

    def plan(self, context: Context) -> list[Step]:
        frame = context.frame
        if not frame.cfa.is_bayer or min(frame.shape) < 16:
            return []
        red_row, red_column = red_site(frame.cfa)
        shares = self._fit(context, red_row, red_column)
        if shares is None:
            return []
        red, green, blue = shares * context.gains[1] / context.gains / 2
        arguments = {
            "red": red,
            "green": green,
            "blue": blue,
            "red_row": red_row,
            "red_column": red_column,
        }
        return [Step(_equalize, arguments=arguments, halo=1)]

    def _fit(self, context: Context, red_row: int, red_column: int) -> np.ndarray | None:
        frame = context.frame
        rows, columns = frame.shape
        tops = np.arange(red_row + 2, rows - 3, 2 * -(-rows // (2 * _SAMPLED_ROWS)))[:, None]
        lefts = np.arange(red_column + 2, columns - 3, 2 * -(-columns // (2 * _SAMPLED_ROWS)))
        black, tile_rows, tile_columns = frame.black_tile[0], *frame.black_tile.shape[1:]

        def site(down: int, across: int) -> np.ndarray:
            y, x = tops + down, lefts + across
            level = black[y % tile_rows, x % tile_columns]
            return ((frame.counts[y, x] - level) / (frame.white_level - level)).ravel()

        # Two pairs of each green, placed so that both have their centroid at the same point.
        in_red_row = np.stack([site(0, -1), site(0, 1), site(0, 1), site(2, 1)])
        in_blue_row = np.stack([site(1, 0), site(-1, 0), site(1, 0), site(1, 2)])
        greens = np.concatenate([in_red_row, in_blue_row])
        green, difference = greens.mean(axis=0), in_red_row.mean(axis=0) - in_blue_row.mean(axis=0)
        colors = np.stack(
            [(site(0, 2) + site(2, 0)) / 2, green, (site(1, -1) + site(-1, 1)) / 2], 1
        )
        usable = (green > 0.005) & (np.maximum(greens.max(axis=0), colors.max(axis=1)) < 0.95)
        if usable.sum() < 100:
            return None
        roughness = (np.ptp(in_red_row, axis=0) + np.ptp(in_blue_row, axis=0))[usable] / green[
            usable
        ]
        flat = np.flatnonzero(usable)[roughness <= np.median(roughness)]
        terms, target = colors[flat] / green[flat, None], difference[flat] / green[flat]
        weights = np.ones(flat.size)
        for _ in range(4):
            normal = (terms.T * weights) @ terms + np.diag([1e-3, 0, 1e-3]) * weights.sum()
            shares = np.linalg.solve(normal, (terms.T * weights) @ target)
            residuals = np.abs(target - terms @ shares)
            spread = 1.5 * np.median(residuals) + 1e-6
            weights = 1 / (1 + (residuals / (2.4 * spread)) ** 2)
        mismatch = float(np.sqrt(np.mean((terms @ shares) ** 2)))
        significant = max(6 * spread / np.sqrt(flat.size), 0.002) < mismatch < self.limit
        return shares if significant else None


@kernel(distinct=True)
def _equalize(
    tile: Tile, *, red: float, green: float, blue: float, red_row: int, red_column: int
) -> None:
    source, target, stride = tile.source[0], tile.target[0], tile.stride
    for row in range(tile.first_row, tile.end_row):
        in_blue_row = (row + red_row) & 1
        green_parity = (red_column + in_blue_row + 1) & 1
        own = green if in_blue_row else -green
        beside = real(0.5) * (blue if in_blue_row else -red)
        above = real(0.5) * (red if in_blue_row else -blue)
        for i in range(row * stride, (row + 1) * stride):
            value = source[at(i)]
            change = own * value + beside * (source[at(i - 1)] + source[at(i + 1)])
            change += above * (source[at(i - stride)] + source[at(i + stride)])
            # Clipped greens are equal already.
            change *= min(max(real(50) * (real(0.99) - value), real(0)), real(1))
            target[at(i)] = value + change if (i & 1) == green_parity else value

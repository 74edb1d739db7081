"""Chroma subsampling, to see inside the pipeline what a video or JPEG format will lose."""

from typing import ClassVar, Literal

import numpy as np

from isp.color import LUMA_BT601, LUMA_BT709
from isp.engine.kernels.matrices import matrix_step
from isp.engine.steps import real
from isp.pipeline import STAGES, Context, Stage, Step, Tile, at, kernel
from isp.pipeline.stage import Domain


@STAGES.register
class Ycbcr(Stage):
    """Convert to YCbCr, average chroma over pairs or squares of pixels, and convert back."""

    name: ClassVar[str] = "ycbcr"
    takes: ClassVar[tuple[Domain, ...]] = ("display",)

    subsampling: Literal["4:4:4", "4:2:2", "4:2:0"] = "4:2:0"
    """Full chroma, half across, or half each way."""
    standard: Literal["bt709", "bt601"] = "bt709"
    """Whose luma weights to use."""

    def plan(self, context: Context) -> list[Step]:
        if self.subsampling == "4:4:4":
            return []
        forward = rgb_to_ycbcr(LUMA_BT709 if self.standard == "bt709" else LUMA_BT601)
        average = Step(_average_chroma, arguments={"vertical": self.subsampling == "4:2:0"}, halo=1)
        return [matrix_step(forward), average, matrix_step(np.linalg.inv(forward))]


def rgb_to_ycbcr(luma: np.ndarray) -> np.ndarray:
    """Return the matrix to Y in 0..1 and Cb, Cr in ±0.5."""
    red, _, blue = np.eye(3)
    return np.array([luma, (blue - luma) / (2 - 2 * luma[2]), (red - luma) / (2 - 2 * luma[0])])


@kernel(distinct=True)
def _average_chroma(tile: Tile, *, vertical: bool) -> None:
    source, target, stride = tile.source, tile.target, tile.stride
    for row in range(tile.first_row, tile.end_row):
        partner = ((row ^ 1) - row) * stride if vertical else 0
        for i in range(row * stride, (row + 1) * stride):
            target[0, at(i)] = source[0, at(i)]
        for plane in (1, 2):
            for i in range(row * stride, (row + 1) * stride, 2):
                total = source[plane, at(i)] + source[plane, at(i + 1)]
                total += source[plane, at(i + partner)] + source[plane, at(i + partner + 1)]
                target[plane, at(i)] = target[plane, at(i + 1)] = real(0.25) * total

"""From the camera's colours to linear sRGB."""

from functools import lru_cache
from typing import ClassVar

import numpy as np

from isp.color import daylight_matrix, illuminant_matrix
from isp.frame import RawFrame
from isp.metadata import ColorCalibration
from isp.pipeline import STAGES, Context, Stage, Step

Row = tuple[float, float, float]
# On the mild side of real cameras, since too little colour looks better than too much.
_TYPICAL = np.array([[1.55, -0.45, -0.10], [-0.22, 1.47, -0.25], [-0.02, -0.48, 1.50]])


@STAGES.register
class ColorMatrix(Stage):
    """Convert the camera's colours to linear sRGB."""

    name: ClassVar[str] = "color_matrix"

    matrix: tuple[Row, Row, Row] | None = None
    """From white-balanced camera RGB to linear sRGB, in place of the frame's."""
    by_illuminant: bool = True
    """Interpolate the frame's calibrations for the light that the white balance implies."""
    assume_typical: bool = True
    """For a frame without a matrix, undo a typical sensor's overlap of colours, and say so."""

    def plan(self, context: Context) -> list[Step]:
        frame = context.frame
        if len(frame.cfa.colors) == 1:
            return []
        unknown = frame.color_matrix is None and not frame.calibrations
        if self.matrix is not None:
            matrix = np.array(self.matrix)
        elif self.assume_typical and unknown and frame.cfa.colors == "RGB":
            matrix = _TYPICAL
            text = "the frame has no colour matrix, so a typical one was used"
            context.note(text, "assumed", "color_matrix")
        else:
            if self.by_illuminant and len(frame.calibrations) > 1 and not frame.cfa.has_infrared:
                matrix = _under_light(tuple(frame.calibrations), tuple(context.gains.tolist()))
            else:
                matrix = frame_matrix(frame)
            if frame.cfa.colors != "RGB":
                # Demosaicing has already reduced other colours to three, by the frame's matrix.
                matrix = matrix @ np.linalg.pinv(frame_matrix(frame))
                matrix /= matrix.sum(axis=1, keepdims=True)
        context.in_use["color_matrix.matrix"] = matrix
        return [context.mix_colors(matrix)]


@lru_cache(maxsize=4)
def _under_light(
    calibrations: tuple[ColorCalibration, ...], gains: tuple[float, ...]
) -> np.ndarray:
    return illuminant_matrix(calibrations, gains)[0]


def frame_matrix(frame: RawFrame) -> np.ndarray:
    """Return the frame's (3, colours) matrix to sRGB in daylight."""
    if frame.color_matrix is not None:
        return frame.color_matrix
    return daylight_matrix(frame.calibrations, frame.cfa.colors)

"""A checkerboard that stands anywhere in space."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from isp.errors import SettingError
from scenes.registry import SCENES, Metres
from scenes.scene import Layer, Scene
from scenes.textures import shade_paint
from scenes.view import View

Corners = Annotated[int, Field(ge=2, le=200)]
_DARK, _LIGHT, _SURROUND = 0.05, 0.75, 0.25


@SCENES.register
def calibration_board(
    *,
    columns: Corners = 9,
    rows: Corners = 6,
    square_m: Metres = 0.08,
    position_m: tuple[float, float, float] = (0.0, 0.0, 2.0),
    rotation_degrees: tuple[float, float, float] = (15.0, 25.0, 0.0),
) -> Scene:
    """A posed board with `columns` by `rows` inner corners, for calibrating a lens.

    `position_m` is its middle, as (right, down, ahead). `rotation_degrees` is OpenCV's rotation
    vector: the axis, as long as the angle.
    """
    from scipy.spatial.transform import Rotation

    distance_m = math.hypot(*position_m)
    if not distance_m:
        raise SettingError("calibration_board.position_m cannot be the camera's own place")
    axes = Rotation.from_rotvec(rotation_degrees, degrees=True).as_matrix().T
    origin = (axes @ position_m / square_m).tolist()

    def shade(view: View) -> np.ndarray:
        rays = np.einsum("ab,b...->a...", axes.astype(np.float32), view.directions())
        is_facing = rays[2] * origin[2] > 1e-6
        reach = origin[2] / np.where(is_facing, rays[2], 1)
        board, pattern, margin = np.float32(1) * is_facing, np.float32(1), np.float32(1)
        for axis, corners in enumerate((columns, rows)):
            place, half = rays[axis] * reach - origin[axis], (corners + 1) / 2
            width = np.maximum(np.hypot(*np.gradient(place)), 1e-3)
            # A square wave's mean over a cell is the slope of a triangle wave across it.
            before, after = (
                np.clip(place + half + side * width, 0, 2 * half) for side in (-0.5, 0.5)
            )
            pattern = pattern * (np.abs(after % 2 - 1) - np.abs(before % 2 - 1)) / width
            margin = margin * (after - before) / width
            board = board * np.clip((half + 1 - np.abs(place)) / width + 0.5, 0, 1)
        paper = _LIGHT + (_DARK - _LIGHT) * np.clip((margin + pattern) / 2, 0, 1)
        return _SURROUND + board * (paper - _SURROUND)

    return Scene(layers=(Layer(shade_paint(shade), distance_m, by_direction=True),))

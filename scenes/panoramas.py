"""Scenes from panoramas, which surround the camera."""

import math
from typing import Any

import numpy as np
from pydantic import Field

from isp.color import Encoding
from isp.errors import InputError
from isp.inputs import PictureLike
from isp.settings.parameters import Parameters
from scenes.depth import check_depth
from scenes.pictures import linear_picture
from scenes.scene import Layer, Scene
from scenes.view import View


class Heading(Parameters):
    """Where the camera points in a panorama."""

    yaw_degrees: float = Field(default=0.0, ge=-360, le=360)
    pitch_degrees: float = Field(default=0.0, ge=-90, le=90)

    @classmethod
    def error_prefix(cls) -> str:
        return "scene."


def has_panorama_shape(shape: tuple[int, ...]) -> bool:
    """Tell whether a picture is twice as wide as it is high, but for rounding."""
    return len(shape) >= 2 and abs(shape[1] - 2 * shape[0]) <= 2


def from_panorama(
    picture: PictureLike,
    depth_m: float = math.inf,
    *,
    yaw_degrees: float = 0.0,
    pitch_degrees: float = 0.0,
    encoding: Encoding = None,
    **settings: Any,
) -> Scene:
    """Make a scene of an equirectangular picture: the middle is ahead, and east is to the right.

    Parameters
    ----------
    picture, encoding, settings
        As in `from_picture`. The picture spans 360° by 180°.
    depth_m
        The one distance at which everything lies.
    yaw_degrees, pitch_degrees
        How far the camera is turned to the right, and then upwards.
    """
    heading = Heading(yaw_degrees=yaw_degrees, pitch_degrees=pitch_degrees)
    if np.ndim(depth_m):
        raise InputError("a panorama takes one distance, not a depth map")
    check_depth(depth_m)
    linear = linear_picture(picture, encoding)
    rows, columns = linear.shape[:2]
    if not has_panorama_shape(linear.shape):
        raise InputError(f"a panorama is twice as wide as it is high, and this is {columns}x{rows}")
    pitch = math.radians(heading.pitch_degrees)

    def paint(view: View, palette: np.ndarray) -> np.ndarray:
        from scenes.sampling import remap

        right, down, ahead = view.directions()
        down, ahead = (
            down * math.cos(pitch) - ahead * math.sin(pitch),
            ahead * math.cos(pitch) + down * math.sin(pitch),
        )
        turns = np.arctan2(right, ahead) / (2 * np.pi) + heading.yaw_degrees / 360
        x = (turns + 0.5) % 1 * columns - 0.5
        y = (np.arctan2(down, np.hypot(right, ahead)) / np.pi + 0.5) * rows - 0.5
        sources = (np.einsum("...s,s", linear, weights) for weights in palette.T.astype(np.float32))
        return np.array([remap(np.maximum(source, 0), y, x, wrap=True) for source in sources])

    layer = Layer(paint, depth_m, by_direction=True)
    return Scene(layers=(layer,), name="panorama").updated(settings)

"""Scenes from pictures."""

from typing import Any

import numpy as np

from isp.color import Encoding, is_srgb, srgb_decode, unit_float
from isp.errors import InputError
from isp.inputs import PictureLike, as_picture
from isp.limits import check_size
from scenes.scene import Layer, Scene
from scenes.textures import picture_paint

DEFAULT_DISTANCE_M = 2.0
_BRIGHTEST = 1e9


def from_picture(
    picture: PictureLike,
    depth_m: float | np.ndarray = DEFAULT_DISTANCE_M,
    *,
    encoding: Encoding = None,
    **settings: Any,
) -> Scene:
    """Make a scene of a grey or RGB picture, whose values become reflectances.

    Parameters
    ----------
    picture
        uint8, uint16, or floats with white at 1, where values above 1 are lights.
    depth_m
        One distance, or a map of the picture's size.
    encoding
        "srgb" or "linear". None takes integers as sRGB and floats as linear.
    settings
        Fields of `Scene`, such as `lux`.
    """
    linear = linear_picture(picture, encoding)
    if np.ndim(depth_m):
        depth_m = np.array(depth_m, np.float32)
        if depth_m.shape != linear.shape[:2]:
            sizes = ["x".join(map(str, shape[::-1])) for shape in (depth_m.shape, linear.shape[:2])]
            raise InputError(f"the depth map is {sizes[0]}, but the picture is {sizes[1]}")
    return Scene(layers=(Layer(picture_paint(linear), depth_m),), name="picture").updated(settings)


def without_tone(picture: PictureLike, encoding: Encoding = None) -> np.ndarray:
    """Return a photograph's linear light, without a typical tone curve and with brighter lights.

    The curve is a smoothstep after the gamma, as Brooks and others (2019) assume.
    """
    # Loading Numba takes time that most scenes can spare.
    from scenes._highlights import look_up_light

    array = as_picture(picture)
    if not is_srgb(encoding, default=array.dtype.kind != "f"):
        raise InputError("undo_tone is for sRGB photographs, and this picture is linear light")
    if array.dtype not in (np.uint8, np.uint16):
        array = np.rint(linear_picture(array, "linear").clip(0, 1) * 65535).astype(np.uint16)
    _check_shape(array)
    shown = np.linspace(0, 1, np.iinfo(array.dtype).max + 1)
    levels = srgb_decode((0.5 - np.sin(np.arcsin(1 - 2 * shown) / 3)).clip(0, 1))
    linear = np.empty(np.atleast_3d(array).shape, np.float32)
    codes = np.ascontiguousarray(array).reshape(array.shape[0] * array.shape[1], -1)
    look_up_light(codes, levels.astype(np.float32), linear.reshape(codes.shape))
    return linear


def _check_shape(array: np.ndarray) -> None:
    if array.ndim < 2 or array.shape[2:] not in ((), (1,), (3,)):
        raise InputError(f"a picture must be (rows, columns) or with 3 colours, not {array.shape}")
    check_size(array.shape[0], array.shape[1], "the picture")


def linear_picture(picture: PictureLike, encoding: Encoding = None) -> np.ndarray:
    """Return a picture as (rows, columns, 3) float32 linear sRGB, or say what is wrong with it."""
    array = as_picture(picture)
    _check_shape(array)
    is_curved = is_srgb(encoding, default=array.dtype.kind != "f")
    if array.dtype in (np.uint8, np.uint16):
        levels = unit_float(np.arange(np.iinfo(array.dtype).max + 1).astype(array.dtype))
        table = (srgb_decode(levels) if is_curved else levels).astype(np.float32)
        from scenes.sampling import looked_up

        linear = looked_up(table, np.atleast_3d(array))
    elif array.dtype.kind != "f":
        raise InputError(f"a picture must be uint8, uint16 or linear floats, not {array.dtype}")
    elif not -_BRIGHTEST <= float(array.min()) <= float(array.max()) <= _BRIGHTEST:
        raise InputError("the picture holds NaN, infinity or a value beyond 1e9")
    else:
        linear = np.maximum(array, 0).astype(np.float32, copy=False)
        linear = srgb_decode(linear) if is_curved else linear
    return np.broadcast_to(np.atleast_3d(linear), (*array.shape[:2], 3))

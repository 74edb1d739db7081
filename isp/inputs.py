"""Frames and pictures, given as themselves or as their files."""

import os

import numpy as np
from numpy.typing import ArrayLike

from isp import io
from isp.errors import InputError
from isp.files import PathLike
from isp.frame import RawFrame

FrameLike = RawFrame | PathLike
PictureLike = ArrayLike | PathLike


def as_frame(frame: FrameLike) -> RawFrame:
    """Return a frame as it is, or read it from its file."""
    if isinstance(frame, RawFrame):
        return frame
    if isinstance(frame, str | os.PathLike):
        return io.read_raw(frame)
    raise InputError(
        f"this takes a RawFrame, not {type(frame).__name__}: "
        "RawFrames come from a RAW file's path, or from isp.RawFrame(counts, ...)"
    )


def as_picture(picture: PictureLike) -> np.ndarray:
    """Return a picture as an array, or read it from its file."""
    if isinstance(picture, str | os.PathLike):
        return io.read_picture(picture)
    if isinstance(picture, RawFrame):
        raise InputError("this takes a developed picture; process the RAW frame first")
    array = np.asarray(picture)
    if array.dtype == object and not array.ndim:
        raise InputError(f"a picture must be an array or its path, not {type(picture).__name__}")
    return array


def as_frame_or_picture(source: FrameLike | PictureLike) -> RawFrame | np.ndarray:
    """Return whichever of the two this is, or its file holds."""
    if isinstance(source, RawFrame) or (
        isinstance(source, str | os.PathLike) and io.is_raw(source)
    ):
        return as_frame(source)
    return as_picture(source)

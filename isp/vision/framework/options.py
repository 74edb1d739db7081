"""The types of parameters that operations share."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, Field, PlainValidator, WithJsonSchema

from isp.errors import InputError, SettingError
from isp.vision.framework.arrays import check_image

MAX_KERNEL_SIDE = 1025
MAX_POINTS = 10_000


def between(low: float, high: float, description: str) -> Any:
    """Give a number its range, ends included, and its description."""
    return Field(ge=low, le=high, description=description)


def about(description: str) -> Any:
    """Give a parameter its description."""
    return Field(description=description)


def _odd(size: int) -> int:
    if size % 2 == 0:
        raise ValueError(f"should be odd, so that the window has a centre: try {size + 1}")
    return size


def _array_or_path(value: Any) -> np.ndarray | Path | None:
    if value is None or (isinstance(value, str) and value.strip().lower() == "none"):
        return None
    if isinstance(value, str | os.PathLike):
        if not str(value).strip() or "\0" in str(value) or str(value).lstrip().startswith("["):
            raise ValueError("should be a file, or rows of numbers such as [[1,2],[3,4]]")
        return Path(value)
    try:
        return check_image(value, "the array")
    except InputError as error:
        raise ValueError(str(error)) from None


def _required(value: Any) -> Any:
    if value is None:
        raise ValueError("a value is required")
    return value


def _small(value: Any) -> Any:
    if isinstance(value, np.ndarray) and max(value.shape) > MAX_KERNEL_SIDE:
        raise ValueError(f"should be at most {MAX_KERNEL_SIDE} pixels a side, not {value.shape}")
    return value


def _one_plane(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.ndim != 2:
        raise ValueError(f"should have rows and columns only, not the shape {value.shape}")
    return value


ODD = AfterValidator(_odd)
REQUIRED = AfterValidator(_required)
SMALL = AfterValidator(_small)
ONE_PLANE = AfterValidator(_one_plane)

# An array, nested lists or a file's path. An operation's body always sees an array or None.
Array = Annotated[
    Any, PlainValidator(_array_or_path), WithJsonSchema({"type": "string", "format": "path"})
]

Size = Annotated[int, between(1, 255, "The window's side in pixels; odd."), ODD]
Sigma = Annotated[float, between(0, 200, "The Gaussian's standard deviation in pixels.")]
Scale = Annotated[float, between(0.5, 50, "The Gaussian's standard deviation in pixels.")]
Smoothing = Annotated[float, between(0, 50, "The blur applied first, in pixels.")]
Iterations = Annotated[int, between(1, 10_000, "How many times to apply it.")]
Level = Annotated[float, between(0, 1, "A brightness in 0..1.")]
Low = Annotated[float, between(0, 1, "The lower brightness, in 0..1.")]
High = Annotated[float, between(0, 1, "The upper brightness, in 0..1.")]
Angle = Annotated[float, between(-360, 360, "In degrees, anticlockwise from the right.")]
StepHeight = Annotated[float, between(0, 1, "The least step height that counts as an edge.")]
Connectivity = Annotated[Literal[4, 8], about("How many neighbours a pixel has.")]
Invert = Annotated[bool, about("Mark the dark side instead of the bright one.")]

Coordinate = Annotated[int, Field(ge=0, le=2**31 - 1)]
Point = tuple[Coordinate, Coordinate]
Points = Annotated[list[Point], Field(min_length=1, max_length=MAX_POINTS)]


def check_inside(name: str, points: list[Point], shape: tuple[int, ...]) -> None:
    """Refuse a (row, column) position that lies outside a picture."""
    for row, column in points:
        if row >= shape[0] or column >= shape[1]:
            raise SettingError(
                f"{name}: [{row}, {column}] lies outside the picture, which has {shape[0]} rows "
                f"and {shape[1]} columns; positions are [row, column]"
            )

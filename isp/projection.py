"""Where a lens puts each direction: OpenCV's intrinsics and distortion models.

Directions are (x, y, z): right, down and along the axis. Pixels are (x, y), and the centre of the
top left one is (0, 0).
"""

import math
from functools import lru_cache
from typing import Annotated, Literal, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from isp.errors import InputError
from isp.metadata import Box
from isp.settings.parameters import Parameters

Model = Literal["brown", "rational", "fisheye"]
Number = Annotated[float, Field(ge=-1e18, le=1e18)]

_TERMS = {
    "brown": ("k1", "k2", "p1", "p2", "k3"),
    "rational": ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6"),
    "fisheye": ("k1", "k2", "k3", "k4"),
}
_WIDEST_PERSPECTIVE_DEGREES = 179.0
_CURVE_POINTS = 8192
_MOST_ITERATIONS = 30


class Intrinsics(Parameters):
    """A calibration as OpenCV states it, for a picture of `columns` × `rows`."""

    model: Model = "brown"
    """OpenCV's standard model (ROS's plumb_bob), its rational one, or cv2.fisheye's."""
    columns: int = Field(ge=1, le=1_000_000)
    """The width of the calibrated picture."""
    rows: int = Field(ge=1, le=1_000_000)
    """Its height."""
    fx: float = Field(gt=0, le=1e12)
    """The focal length in pixel widths."""
    fy: float = Field(gt=0, le=1e12)
    """The focal length in pixel heights."""
    cx: Number
    """The principal point's column."""
    cy: Number
    """Its row."""
    skew: Number = 0.0
    """The camera matrix's second entry."""
    coefficients: tuple[Number, ...] = ()
    """k1, k2, p1, p2, k3, and k4 to k6 if rational; k1 to k4 for a fisheye. Missing ones are 0."""
    circle_degrees: float = Field(default=200.0, ge=1, le=270)
    """The angle across the image circle. The circle ends sooner where the model turns back."""

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        terms = _TERMS[self.model]
        if len(self.coefficients) > len(terms):
            raise ValueError(
                f"the {self.model} model has {len(terms)} coefficients ({', '.join(terms)}), "
                f"not {len(self.coefficients)}"
            )
        if len(self._curve[0]) < 2:
            raise ValueError("these coefficients turn the image back on itself at its centre")
        return self

    @classmethod
    def pinhole(cls, columns: int, rows: int, focal_pixels: float) -> Self:
        """Return a centred lens without distortion."""
        cx, cy = (columns - 1) / 2, (rows - 1) / 2
        return cls(columns=columns, rows=rows, fx=focal_pixels, fy=focal_pixels, cx=cx, cy=cy)

    @property
    def matrix(self) -> np.ndarray:
        """The 3×3 camera matrix."""
        return np.array([[self.fx, self.skew, self.cx], [0, self.fy, self.cy], [0, 0, 1]])

    @property
    def circle_radius(self) -> float:
        """The image circle's radius, in focal lengths."""
        return float(self._curve[1][-1])

    def resized(self, columns: int, rows: int) -> Self:
        """Return the lens for another number of pixels across the same width.

        Pixels keep their shape, so a picture of another shape gains or loses rows on both sides.
        """
        if (columns, rows) == (self.columns, self.rows):
            return self
        scale = columns / self.columns
        return self.updated(
            {key: getattr(self, key) * scale for key in ("fx", "fy", "skew")}
            | {
                "columns": columns,
                "cx": (self.cx - (self.columns - 1) / 2) * scale + (columns - 1) / 2,
            }
            | {"rows": rows, "cy": (self.cy - (self.rows - 1) / 2) * scale + (rows - 1) / 2}
        )

    def cropped(self, box: Box) -> Self:
        """Return the lens for a part of the picture."""
        center = {"cx": self.cx - box.left, "cy": self.cy - box.top}
        return self.updated({"columns": box.columns, "rows": box.rows, **center})

    def project(self, directions: ArrayLike, *, clamp: bool = False) -> np.ndarray:
        """Turn (..., 3) directions or points into (..., 2) pixels.

        What lies outside the image circle gives NaN, or with `clamp` the circle's rim.
        """
        x, y, z = _components(directions, 3, "directions")
        off_axis = np.hypot(x, y)
        angle = np.arctan2(off_axis, z)
        widest = self._angle(self._curve[0][-1])
        is_seen = clamp | (angle <= widest)
        angle = np.minimum(angle, widest)
        ideal = angle if self.model == "fisheye" else np.tan(angle)
        unit = np.where(is_seen, 1 / np.maximum(off_axis, 1e-300), np.nan)
        x, y = x * unit, y * unit
        radius = _radial(self.model, self._terms, ideal)
        across, down = self._tangential(x * ideal, y * ideal)
        x, y = x * radius + across, y * radius + down
        return np.stack([self.fx * x + self.skew * y + self.cx, self.fy * y + self.cy], axis=-1)

    def unproject(self, pixels: ArrayLike, *, clamp: bool = False) -> np.ndarray:
        """Turn (..., 2) pixels into (..., 3) unit directions. `clamp` is as in `project`."""
        seen_x, seen_y = self.normalized(*_components(pixels, 2, "pixels"))
        ideals, radii = self._curve
        across = down = np.zeros(())
        # The radial part is inverted by its table. The tangential part is small, so it settles.
        for _ in range(_MOST_ITERATIONS):
            x, y = seen_x - across, seen_y - down
            radius = np.hypot(x, y)
            ideal = np.interp(radius, radii, ideals)
            x, y = x / np.maximum(radius, 1e-300), y / np.maximum(radius, 1e-300)
            before, (across, down) = (across, down), self._tangential(x * ideal, y * ideal)
            if not (self.fx * np.hypot(across - before[0], down - before[1]) > 1e-4).any():
                break
        angle = np.where(clamp | (radius <= radii[-1]), self._angle(ideal), np.nan)
        return np.stack([x * np.sin(angle), y * np.sin(angle), np.cos(angle)], axis=-1)

    def normalized(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return pixels' offsets from the principal point in focal lengths, still distorted."""
        down = (y - self.cy) / self.fy
        return (x - self.cx - (self.skew * down if self.skew else 0)) / self.fx, down

    def field_of_view_degrees(self) -> tuple[float, float]:
        """Return the vertical and horizontal angle from edge to edge, inside the image circle."""
        right, bottom = self.columns - 0.5, self.rows - 0.5
        x, y = np.clip((self.cx, self.cy), -0.5, (right, bottom))
        rays = self.unproject([(x, -0.5), (x, bottom), (-0.5, y), (right, y)], clamp=True)
        angles = np.degrees(np.arctan2(rays[range(4), (1, 1, 0, 0)], rays[:, 2]))
        return float(angles[1] - angles[0]), float(angles[3] - angles[2])

    @property
    def _terms(self) -> tuple[float, ...]:
        return self.coefficients + (0.0,) * (8 - len(self.coefficients))

    @property
    def _curve(self) -> tuple[np.ndarray, np.ndarray]:
        return _rising_curve(self.model, self._terms, self.circle_degrees)

    def _angle(self, ideal: np.ndarray) -> np.ndarray:
        return ideal if self.model == "fisheye" else np.arctan(ideal)

    def _tangential(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        p1, p2 = self._terms[2:4]
        if self.model == "fisheye" or not (p1 or p2):
            return np.zeros(()), np.zeros(())
        square, cross = x * x + y * y, 2 * x * y
        return p1 * cross + p2 * (square + 2 * x * x), p2 * cross + p1 * (square + 2 * y * y)


def _components(points: ArrayLike, count: int, name: str) -> np.ndarray:
    array = np.asarray(points, np.float64)
    if array.shape[-1:] != (count,):
        raise InputError(f"{name} must have the shape (..., {count}), not {array.shape}")
    return np.moveaxis(array, -1, 0)


def _radial(model: Model, k: tuple[float, ...], ideal: np.ndarray) -> np.ndarray:
    """Return the distorted radius. The ideal one is a fisheye's angle, or else its tangent."""
    square = ideal * ideal
    if model == "fisheye":
        return ideal * (1 + square * (k[0] + square * (k[1] + square * (k[2] + square * k[3]))))
    above = 1 + square * (k[0] + square * (k[1] + square * k[4]))
    return ideal * above / (1 + square * (k[5] + square * (k[6] + square * k[7])))


@lru_cache(maxsize=32)
def _rising_curve(
    model: Model, terms: tuple[float, ...], circle_degrees: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return ideal and distorted radii, from the axis to the image circle or the model's turn."""
    widest = math.radians(circle_degrees) / 2
    if model != "fisheye":
        widest = math.tan(min(widest, math.radians(_WIDEST_PERSPECTIVE_DEGREES) / 2))
    ideals = np.append(0, np.geomspace(1e-6, widest, _CURVE_POINTS))
    with np.errstate(all="ignore"):
        radii = np.nan_to_num(_radial(model, terms, ideals))
    reach = 1
    if model == "rational":
        # Fits often have a pole beside a zero, which is a narrow spike and not the lens's edge. A
        # median takes it out, and leaves a rising curve as it is.
        reach = 24
        windows = sliding_window_view(np.pad(radii, reach, "edge"), 2 * reach + 1)
        radii = np.median(windows, axis=1)
    turns = np.flatnonzero(radii[reach:] <= radii[:-reach])
    end = turns[0] + 1 if turns.size else len(radii)
    return ideals[:end], np.maximum.accumulate(radii[:end])

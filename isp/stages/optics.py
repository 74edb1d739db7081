"""Distortion and lateral chromatic aberration."""

from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from isp.engine.kernels.bicubic import RUN, sample_run
from isp.engine.steps import Barrier, Work, clamp, real
from isp.pipeline import STAGES, Context, Stage, Step, Tile, at, inline, kernel
from isp.projection import Intrinsics
from isp.stages._fringes import estimate_scales, scaling_steps
from isp.stages._undistort import pinhole_for, undistortion

# A warp that moves no pixel this far is not worth the softness of resampling.
_LEAST_SHIFT = 0.05


@STAGES.register
class Optics(Stage):
    """Straighten lines and register the colours, by a DNG warp, a calibration or these terms."""

    name: ClassVar[str] = "optics"

    distortion: tuple[float, ...] = Field(default=(), max_length=3)
    """The lens put radius r at r (1 + k1 r² + k2 r⁴ + k3 r⁶), with r = 1 in the corners."""
    red_scale: float = Field(default=1.0, ge=0.9, le=1.1)
    """The size of the red picture over that of the green."""
    blue_scale: float = Field(default=1.0, ge=0.9, le=1.1)
    """The size of the blue picture over that of the green."""
    zoom: float = Field(default=1.0, ge=0.5, le=2)
    """Magnify, to push out the empty edges that correcting a pincushion leaves."""

    estimate_fringes: bool = False
    """Measure red's and blue's size on a Bayer frame, where nothing states them."""

    intrinsics: Intrinsics | None = Field(default=None, json_schema_extra={"format": "table"})
    """An OpenCV calibration to undistort by, as `camtwin import` writes it."""
    undistort: bool = False
    """Undistort by the frame's own calibration, which a simulated lens with intrinsics records."""
    field_of_view_degrees: float | None = Field(default=None, ge=1, le=170)
    """Undistort to this angle across. None keeps the camera matrix, as OpenCV does."""

    @model_validator(mode="after")
    def _is_stated_once(self) -> Self:
        if self.distortion and self._undistorts:
            raise ValueError("give distortion, or undistort by a calibration, but not both")
        return self

    @property
    def _undistorts(self) -> bool:
        return bool(self.undistort or self.intrinsics or self.field_of_view_degrees)

    def plan(self, context: Context) -> list[Work]:
        warp = context.frame.warp
        is_stated = (self.red_scale, self.blue_scale) != (1, 1) or (
            warp is not None and len(set(warp.coefficients)) > 1 and not self.distortion
        )
        scaling: list[Work] = []
        if self.estimate_fringes and not is_stated and context.shape == context.frame.shape:
            scales = context.in_use["optics.estimated_scales"] = estimate_scales(context.frame)
            scaling += scaling_steps(context.shape, scales)
        lens = self._calibration(context)
        if lens is None:
            return [*scaling, *self._warping(context)]
        pinhole = pinhole_for(lens, self.field_of_view_degrees, self.zoom)
        return [*scaling, *self._warping(context, colors_only=True), undistortion(lens, pinhole)]

    def _calibration(self, context: Context) -> Intrinsics | None:
        if not self._undistorts:
            return None
        lens, (rows, columns) = self.intrinsics or context.frame.intrinsics, context.shape
        if lens is None:
            text = "the frame has no calibration to undistort by; give optics.intrinsics"
            context.note(text, "dropped", "warp")
            return None
        if abs(lens.rows * columns / lens.columns - rows) > 2:
            text = (
                f"the lens was calibrated at {lens.columns}x{lens.rows}; this frame of "
                f"{columns}x{rows} is taken to span the same width, about the same middle"
            )
            context.note(text, "assumed", "warp")
        return lens.resized(columns, rows)

    def _warping(self, context: Context, *, colors_only: bool = False) -> list[Barrier]:
        warp = context.frame.warp
        terms, center, aspect = np.zeros((3, 6)), (0.5, 0.5), 1.0
        if warp is None or self.distortion or (self.red_scale, self.blue_scale) != (1, 1):
            scales = (self.red_scale, 1, self.blue_scale)
            terms[:, : 1 + len(self.distortion)] = np.outer(scales, (1, *self.distortion))
        else:
            # A file's warp is round in the finished picture, where pixels are square.
            aspect = context.pixel_aspect
            per_color = len(warp.coefficients) == 3
            terms[:], center = warp.coefficients if per_color else warp.coefficients[0], warp.center
        if colors_only:
            # The calibration undoes green's distortion, which leaves how the others differ from it.
            terms += np.eye(6)[0] - terms[1]
        else:
            terms /= self.zoom ** np.array([1, 3, 5, 7, 2, 2])
        rows, columns = context.shape
        middle = center[0] * (rows - 1), center[1] * (columns - 1)
        radius = np.hypot(
            max(middle[0], rows - 1 - middle[0]), aspect * max(middle[1], columns - 1 - middle[1])
        )
        if np.abs(terms - np.eye(6)[0]).sum(axis=1).max() * radius < _LEAST_SHIFT:
            return []
        coefficients = np.clip(terms, -1e3, 1e3).astype(np.float32)

        def source_rows(first: int, end: int) -> tuple[int, int]:
            down = (np.arange(first, end)[:, None] - middle[0]) / radius
            across = (np.linspace(0, columns - 1, 65) - middle[1]) * aspect / radius
            found = middle[0] + radius * np.array(
                [_recorded(k, down, across)[0] for k in coefficients]
            )
            slack = 4 + 0.02 * np.ptp(found, axis=2).max()
            return int(np.clip(found.min() - slack, 0, max(rows - 4, 0))), int(
                np.clip(found.max() + slack + 1, min(4, rows), rows)
            )

        def apply(band: np.ndarray, top: int, first: int, end: int) -> Step:
            arguments = {
                "top": top,
                "middle_y": middle[0],
                "middle_x": middle[1],
                "radius": radius,
                "aspect": aspect,
                "coefficients": coefficients,
            }
            return Step(_warp, arguments=arguments, table=band, in_place=True, scratch=3)

        return [Barrier(apply, (3, rows, columns), source_rows)]


@inline
def _recorded(k: np.ndarray, y: Any, x: Any) -> tuple[Any, Any]:
    """Return where the lens put a point, by the formula of DNG's WarpRectilinear."""
    square = x * x + y * y
    radial = k[0] + square * (k[1] + square * (k[2] + square * k[3]))
    cross = real(2) * x * y
    return (
        radial * y + k[5] * cross + k[4] * (square + real(2) * y * y),
        radial * x + k[4] * cross + k[5] * (square + real(2) * x * x),
    )


@kernel(distinct=True)
def _warp(
    tile: Tile,
    *,
    top: int,
    middle_y: float,
    middle_x: float,
    radius: float,
    aspect: float,
    coefficients: np.ndarray,
) -> None:
    band, stride = tile.table, tile.stride
    last_row, last_column, unit = real(tile.rows - 1), real(tile.columns - 1), real(1) / radius
    unit_across, radius_across = unit * aspect, radius / aspect
    ys, xs, line = tile.scratch[0], tile.scratch[1], tile.scratch[2]
    # Runs start at fixed columns of the frame, so that rounding does not depend on the tile.
    skipped = tile.left % RUN
    left, length = np.int32(tile.left - skipped), stride + (RUN if skipped else 0)
    for plane in range(3):
        terms, source, target = coefficients[6 * plane :], band[plane], tile.source[plane]
        for row in range(tile.first_row, tile.end_row):
            down = (clamp(real(tile.top + row), real(0), last_row) - middle_y) * unit
            for x in range(length):
                across = clamp(real(np.int32(left + np.int32(x))), real(0), last_column) - middle_x
                found_y, found_x = _recorded(terms, down, across * unit_across)
                ys[x] = clamp(middle_y + radius * found_y, real(0), last_row)
                xs[x] = clamp(middle_x + radius_across * found_x, real(0), last_column)
            for start in range(0, length, RUN):
                sample_run(source, top, ys, xs, line, start)
            for x in range(stride):
                target[at(row * stride + x)] = line[at(skipped + x)]

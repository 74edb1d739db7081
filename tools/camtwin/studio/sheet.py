"""One image to look at, from any point of the pipeline: its pixels, values and histogram."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from PIL import Image

from camtwin.studio.limits import MAX_PRINTED_VALUES, MAX_SCREEN_SIDE
from camtwin.studio.messages import Area, Encoded, Region
from isp.cfa import Cfa
from isp.color import IDEAL_FILTERS
from isp.io import encode_picture
from isp.metadata import Box
from isp.orientation import as_sensor, upright
from isp.pipeline import Tap

COUNTS, LINEAR, DISPLAY = "counts in DN", "linear, white is 1", "display, white is 255"
Window = tuple[float, float]
WHOLE_RANGE = (0.0, 1.0)
_HIGH_MARK, _LOW_MARK = (255, 48, 64), (48, 112, 255)
_HISTOGRAM_SAMPLES = 120_000
_THUMBNAIL_SIZE = (192, 128)
# From this many screen pixels to a pixel, the eye would take JPEG's errors for the pipeline's.
_CLOSE_ZOOM = 1.9


@dataclass(frozen=True, eq=False)
class Sheet:
    """An upright image.

    Attributes
    ----------
    data
        The exact values, which `scale` brings to `unit`.
    shown
        uint8 RGB. Of a mosaic it has one pixel for each repeat of the pattern.
    colors, filters
        A letter for each channel, and for a mosaic each pixel's index into them.
    orientation, crop
        How it was turned, and the part of the sensor that it shows.
    window
        The values of a mosaic that are shown as black and as white.
    """

    data: np.ndarray
    shown: np.ndarray
    unit: str
    scale: float = 1.0
    colors: str = "RGB"
    filters: np.ndarray | None = None
    cfa: Cfa | None = None
    orientation: int = 1
    crop: Area = (0.0, 0.0, 1.0, 1.0)
    window: Window = WHOLE_RANGE

    @classmethod
    def of_picture(cls, picture: np.ndarray, data: np.ndarray | None = None) -> "Sheet":
        """Wrap a uint8 picture, and perhaps the exact array that it shows."""
        data = picture if data is None or data.shape[:2] != picture.shape[:2] else data
        shown = picture if picture.ndim == 3 else np.dstack([picture] * 3)
        unit = DISPLAY if data.dtype == np.uint8 else f"{data.dtype.name} values"
        return cls(data, shown, unit, colors="RGB" if data.shape[2:] == (3,) else "")

    @classmethod
    def of_tap(
        cls, tap: Tap, orientation: int, white_dn: float | None = None, window: Window = WHOLE_RANGE
    ) -> "Sheet":
        """Wrap a stage's output. `white_dn` is given while its values are still counts."""
        data = upright(tap.data, orientation)
        unit, scale = (DISPLAY, 255.0) if tap.domain == "display" else (LINEAR, 1.0)
        unit, scale = (COUNTS, white_dn) if white_dn else (unit, scale)
        if data.ndim == 3 or not tap.cfa.is_mosaic:
            shown = Tap(tap.name, tap.domain, tap.data, tap.cfa, orientation).picture()
            colors = "RGB" if data.shape[2:] == (3,) else ""
            return cls(data, shown, unit, scale, colors, None, tap.cfa, orientation)
        filters = upright(tap.cfa.color_map(tap.data.shape), orientation)
        period = tap.cfa.period[::-1] if orientation > 4 else tap.cfa.period
        shown = _encoded(_cell_colors(data, filters, period, tap.cfa.colors), window)
        colors = tap.cfa.colors
        return cls(data, shown, unit, scale, colors, filters, tap.cfa, orientation, window=window)

    @property
    def as_sensor(self) -> np.ndarray:
        """The values, turned back to lie as the sensor does."""
        return as_sensor(self.data, self.orientation)

    def box(self, area: Area, least: int = 1) -> Box:
        """Return the part of `as_sensor` that shows an area, at least so many pixels a side."""
        size = np.array(self.as_sensor.shape[1::-1])
        start, end = np.reshape(self.crop, (2, 2))
        low, high = np.rint((np.reshape(area, (2, 2)) - start) / (end - start) * size).clip(0, size)
        lengths = np.clip(high - low, least, size)
        left, top = np.clip((low + high - lengths) // 2, 0, size - lengths)
        return Box(int(top), int(left), int(lengths[1]), int(lengths[0]))

    def on_sensor(self, points: np.ndarray) -> np.ndarray:
        """Turn (..., 2) x and y in `as_sensor` into fractions of the sensor."""
        start, end = np.reshape(self.crop, (2, 2))
        return (start + (points + 0.5) / self.as_sensor.shape[1::-1] * (end - start)).round(5)

    def describe(self) -> dict[str, Any]:
        """Return the size, the unit and the histogram."""
        rows, columns = self.data.shape[:2]
        return {"rows": rows, "columns": columns, "unit": self.unit, **self._histogram}

    def thumbnail(self) -> Encoded:
        """Return the whole image, small."""
        picture = Image.fromarray(self.shown)
        picture.thumbnail(_THUMBNAIL_SIZE, Image.Resampling.BILINEAR)
        return Encoded(encode_picture(np.asarray(picture), ".jpg", quality=85))

    def patch(self, region: Region, *, clipping: bool, values: bool, exact: bool) -> dict[str, Any]:
        """Return a region with no more pixels than the screen shows, and the place it covers.

        It is a quick JPEG unless it is seen from close or has to be `exact`.
        """
        box = _box(region, self.data.shape)
        close = region.screen_columns >= _CLOSE_ZOOM * box.columns
        close = close and box.rows <= MAX_SCREEN_SIDE
        if close and self.filters is not None:
            picture, shape = _encoded(self.data[box.slices], self.window), self.data.shape
            levels, picture = picture, (picture * self._tints(box)).astype(np.uint8)
        else:
            shape = self.shown.shape
            box = _box(region, shape)
            levels = picture = self.shown[box.slices]
        if clipping:
            picture = picture.copy()
            brightest = _brightest(levels)
            picture[brightest == 255], picture[brightest == 0] = _HIGH_MARK, _LOW_MARK
        factor = max(box.columns // region.screen_columns, -(-box.rows // MAX_SCREEN_SIDE))
        if factor > 1:
            picture = np.asarray(Image.fromarray(picture).reduce(factor))
        suffix = ".png" if close or exact else ".jpg"
        top, left, rows, columns = box
        printed = values and close and rows * columns <= MAX_PRINTED_VALUES
        return {
            "picture": Encoded(encode_picture(picture, suffix, quality=95, subsampling="4:4:4")),
            "place": [left / shape[1], top / shape[0], columns / shape[1], rows / shape[0]],
            "exact": suffix == ".png",
            "pixels": self._pixels(box) if printed else None,
        }

    def pixel(self, x: float, y: float) -> dict[str, Any]:
        """Return the values at these fractions of the image."""
        return self._pixels(_box(Region(left=x, top=y, right=x, bottom=y), self.data.shape))

    def _pixels(self, box: Box) -> dict[str, Any]:
        values = np.atleast_3d(self.data[box.slices]).astype(np.float64) * self.scale
        return {
            **box._asdict(),
            "values": values.round(4 if self.scale == 1 else 1),
            "colors": self.colors,
            "filters": None if self.filters is None else self.filters[box.slices],
        }

    def _tints(self, box: Box) -> np.ndarray:
        assert self.filters is not None
        passed = np.array([IDEAL_FILTERS[letter] for letter in self.colors], np.float32)
        tints = 0.45 + 0.55 * passed / passed.max(axis=1, keepdims=True)
        return tints[self.filters[box.slices]]

    @cached_property
    def _histogram(self) -> dict[str, Any]:
        step = math.ceil(math.sqrt(self.shown[..., 0].size / _HISTOGRAM_SAMPLES))
        samples = self.shown[::step, ::step]
        brightest = _brightest(samples)
        return {
            "histogram": [np.bincount(samples[..., i].ravel(), minlength=256) for i in range(3)],
            "clipped": {"high": np.mean(brightest == 255), "low": np.mean(brightest == 0)},
        }


def _brightest(picture: np.ndarray) -> np.ndarray:
    # Several times faster than a reduction over so short an axis.
    return np.maximum(np.maximum(picture[..., 0], picture[..., 1]), picture[..., 2])


def _encoded(linear: np.ndarray, window: Window) -> np.ndarray:
    if window != WHOLE_RANGE:
        linear = (linear - np.float32(window[0])) / np.float32(window[1] - window[0])
    return Tap("", "linear", np.ascontiguousarray(linear), Cfa.parse("rgb"), 1).picture()


def _cell_colors(
    mosaic: np.ndarray, filters: np.ndarray, period: tuple[int, ...], colors: str
) -> np.ndarray:
    """Return one RGB value for each repeat of the pattern: casts show, and moiré does not."""
    down, across = min(period[0], mosaic.shape[0]), min(period[1], mosaic.shape[1])
    rows, columns = mosaic.shape[0] // down, mosaic.shape[1] // across
    passed = np.array([IDEAL_FILTERS[colors[index]] for index in filters[:down, :across].flat])
    weights = np.linalg.pinv(passed / passed.sum(axis=1, keepdims=True)).astype(np.float32)
    sites = [mosaic[i::down, j::across][:rows, :columns] for i, j in np.ndindex(down, across)]
    planes = np.zeros((3, rows, columns), np.float32)
    for channel, site in np.argwhere(np.abs(weights) > 1e-6):
        planes[channel] += weights[channel, site] * sites[site]
    return planes.transpose(1, 2, 0)


def _box(region: Region, shape: tuple[int, ...]) -> Box:
    rows, columns = shape[:2]
    top, left = min(int(region.top * rows), rows - 1), min(int(region.left * columns), columns - 1)
    bottom, right = math.ceil(region.bottom * rows), math.ceil(region.right * columns)
    return Box(top, left, max(bottom - top, 1), max(right - left, 1))

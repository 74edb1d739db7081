"""Linear light from a picture or a RAW frame, behind one interface. A mosaic stays a mosaic."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from camtwin.lab.measure._pictures import unit_picture
from isp.cfa import Cfa
from isp.color import LUMA_BT709, Encoding, is_srgb, srgb_decode
from isp.errors import SettingError
from isp.frame import RawFrame
from isp.inputs import PictureLike, as_frame_or_picture
from isp.linearization import linear_frame
from isp.metadata import Box
from isp.orientation import upright

Source = PictureLike | RawFrame


@dataclass(frozen=True, eq=False)
class Linear:
    """(rows, columns, planes) values with black at 0 and white at 1. A mosaic has one plane."""

    values: np.ndarray
    cfa: Cfa
    clip: float = 1.0
    """The value at which highlights clip, and below it the one at which shadows do."""
    floor: float = 0.0
    is_raw: bool = False

    @classmethod
    def of(
        cls, source: Source, encoding: Encoding = None, *, srgb_by_default: bool = False
    ) -> Self:
        """Turn a RAW frame upright, or undo a picture's `encoding`."""
        is_curved = is_srgb(encoding, default=srgb_by_default)
        source = as_frame_or_picture(source)
        if isinstance(source, RawFrame):
            return cls._of_frame(source)
        values = unit_picture(source)
        if is_curved:
            for strip in np.array_split(values, max(1, values.size >> 20)):
                strip[...] = srgb_decode(strip)
        # Floats may count in DN or lux, and then nothing says where they clip.
        clip = 1.0 if values.max() <= 1 else math.inf
        floor = 0.0 if values.min() >= 0 else -math.inf
        return cls(values, Cfa("RGB" if values.shape[2] == 3 else "W", ()), clip, floor)

    @classmethod
    def _of_frame(cls, frame: RawFrame) -> Self:
        is_unsigned = frame.counts.min() >= 0
        frame = linear_frame(frame)
        white, blacks = frame.white_level, np.asarray(frame.black_level)
        clip = (min(frame.clip_level or white, white) - blacks.max()) / (white - blacks.max())
        floor = -blacks.min() / (white - blacks.min()) if is_unsigned else -math.inf
        pattern: tuple = ()
        if frame.cfa.is_mosaic:
            period = np.array(frame.cfa.period)
            colors = frame.cfa.color_map(tuple(frame.shape % period + period))
            down, across = period[::-1] if frame.orientation > 4 else period
            tile = upright(colors, frame.orientation)[:down, :across]
            pattern = tuple(map(tuple, tile.tolist()))
        values = upright(np.atleast_3d(frame.normalized()), frame.orientation)
        return cls(values, Cfa(frame.cfa.colors, pattern), float(clip), float(floor), is_raw=True)

    @property
    def shape(self) -> tuple[int, int]:
        """(rows, columns)."""
        return self.values.shape[0], self.values.shape[1]

    @property
    def period(self) -> int:
        """The side of the smallest square that holds whole repeats of the pattern."""
        return math.lcm(*self.cfa.period)

    @property
    def weights(self) -> np.ndarray:
        """Each colour's share of luminance."""
        count = len(self.cfa.colors)
        return LUMA_BT709 if self.cfa.colors == "RGB" else np.full(count, 1 / count)

    def crop(self, box: Box) -> Self:
        """Cut out a rectangle, which must lie inside."""
        rows, columns = self.shape
        inside = box.top + box.rows <= rows and box.left + box.columns <= columns
        if not inside or min(box.top, box.left, box.rows - 1, box.columns - 1) < 0:
            raise SettingError(
                f"roi {box.left},{box.top},{box.columns},{box.rows} "
                f"does not lie inside {columns}x{rows} pixels"
            )
        return replace(
            self, values=self.values[box.slices], cfa=self.cfa.shifted(box.top, box.left)
        )

    def channel(self, color: int) -> tuple[np.ndarray, np.ndarray]:
        """Return a (rows, columns) plane, and which of its pixels have this colour."""
        if self.cfa.pattern:
            return self.values[..., 0], self.cfa.color_map(self.shape) == color
        return self.values[..., color], np.ones(self.shape, bool)

    def sites(self) -> list[tuple[int, np.ndarray]]:
        """Return each place in the pattern as (colour, view of its pixels)."""
        if not self.cfa.pattern:
            return list(enumerate(np.moveaxis(self.values, 2, 0)))
        down, across = self.cfa.period
        return [
            (int(color), self.values[y::down, x::across, 0])
            for (y, x), color in np.ndenumerate(self.cfa.pattern)
        ]

    def binned(self, factor: int) -> np.ndarray:
        """Return (rows, columns, colours) means of squares; `factor` is a multiple of `period`."""
        rows, columns = self.shape[0] // factor, self.shape[1] // factor
        down, across = (factor // length for length in self.cfa.period)
        total = np.zeros((rows, columns, len(self.cfa.colors)), np.float32)
        count = np.zeros(len(self.cfa.colors), np.float32)
        for color, plane in self.sites():
            bands = plane[: rows * down, : columns * across].reshape(rows, down, columns * across)
            total[..., color] += bands.sum(axis=1).reshape(rows, columns, across).sum(axis=2)
            count[color] += down * across
        return total / count

    def bin_factor(self, longest: int) -> int:
        """Return the least factor for `binned` that leaves no side above `longest`."""
        return self.period * math.ceil(max(self.shape) / (self.period * longest))

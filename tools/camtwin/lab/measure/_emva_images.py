"""Reducing the images of an EMVA 1288 set to means and variances, one image at a time."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from camtwin.idle_settings import no_effect
from camtwin.lab.measure._descriptor import Descriptor, Series
from isp.cfa import Cfa
from isp.errors import InputError, unknown_name
from isp.io import read_picture


@dataclass(frozen=True)
class Level:
    """One series in DN. `photons` is None in the dark."""

    seconds: float
    photons: float | None
    images: int
    mean: float
    temporal_variance: float
    spatial_variance: float
    """Of the fixed pattern alone."""


class SetReader:
    """Reads a set's images, and keeps of a colour camera's pixels those of one colour."""

    def __init__(self, descriptor: Descriptor, cfa: str | Cfa | None, color: str | None) -> None:
        self._descriptor = descriptor
        self._cfa = Cfa.parse(cfa or "mono")
        self._color = color
        self._highest = 0.0
        self._used_bits = 0
        self.notes: list[str] = []

    def levels(self) -> list[Level]:
        """Return every series, in the descriptor's bits even if the files stretch them to 16."""
        series = self._descriptor.series
        moments = [self._moments(item) for item in series]
        scale = self._scale()
        return [
            Level(item.seconds, item.photons, len(item.images), mean * scale, *rest * scale**2)
            for item, (mean, rest) in zip(series, moments, strict=True)
        ]

    def _moments(self, series: Series) -> tuple[float, np.ndarray]:
        total, squares, level = np.zeros(1), 0.0, 0.0
        for path in series.images:
            pixels = self._pixels(path)
            # Without its own mean, so that a lamp's flicker does not count as noise.
            mean = float(pixels.mean())
            pixels -= mean
            total, squares, level = total + pixels, squares + pixels.var(), level + mean
        count = len(series.images)
        pattern = float(np.var(total / count))
        temporal = max(squares - count * pattern, 0) / (count - 1)
        return level / count, np.array([temporal, pattern - temporal / count])

    def _pixels(self, path: Path) -> np.ndarray:
        image = read_picture(path)
        rows, columns = self._descriptor.shape
        if image.shape[:2] != (rows, columns):
            raise InputError(
                f"{path}: is {image.shape[1]}x{image.shape[0]}, but the descriptor's `n` line "
                f"says {columns}x{rows}"
            )
        self._highest = max(self._highest, float(image.max()))
        if image.dtype.kind == "u":
            self._used_bits |= int(np.bitwise_or.reduce(image, axis=None))
        colors = "RGB" if image.ndim == 3 else self._cfa.colors
        letter = (self._color or ("G" if "G" in colors else colors[0]))[:1].upper()
        if letter not in colors:
            raise unknown_name("color", letter, colors)
        if image.ndim == 3:
            image = image[..., colors.index(letter)]
            if self._cfa.is_mosaic and not self.notes:
                self.notes.append(no_effect("--cfa", "the images have three colours in each pixel"))
        elif self._cfa.is_mosaic:
            image = image[self._cfa.color_map(image.shape) == colors.index(letter)]
        elif not self.notes and min(rows, columns) >= 16:
            phases = [image[y::2, x::2].mean() for y, x in np.ndindex(2, 2)]
            if np.ptp(phases) > 0.1 * max(phases) + 4:
                self.notes.append("The images look like a colour mosaic; name it with --cfa.")
        if image.size < 16:
            raise InputError(f"{path}: {image.size} pixels are too few to measure noise")
        return image.astype(np.float64).ravel()

    def _scale(self) -> float:
        bits = self._descriptor.bits
        if self._highest < 2**bits:
            return 1.0
        if bits < 16 and self._used_bits and self._used_bits % 2 ** (16 - bits) == 0:
            self.notes.append(f"The {bits} bits fill the top of 16, and were shifted down.")
            return 2.0 ** (bits - 16)
        if self._highest == 65535:
            self.notes.append(f"The {bits} bits were stretched to 16, and were scaled back.")
            return (2**bits - 1) / 65535
        raise InputError(
            f"{self._descriptor.path}: the `n` line says {bits} bits, "
            f"but the images hold values up to {self._highest:g}"
        )

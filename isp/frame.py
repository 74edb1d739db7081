"""The RAW frame: the one type that the simulator, files and the ISP share."""

from collections.abc import Sequence
from copy import copy
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from isp.cfa import MAX_PERIOD, Cfa, repeat_tile
from isp.errors import InputError
from isp.limits import check_size
from isp.metadata import (
    Box,
    ColorCalibration,
    Exposure,
    GainMap,
    GainTable,
    NoiseProfile,
    Readout,
    Shot,
    Warp,
)
from isp.notes import as_notes
from isp.projection import Intrinsics

# Squares of larger values would overflow the kernels' float32.
_LARGEST_COUNT = 2.0**32
_LEVELS = {"white_level", "clip_level", "baseline_stops"}


@dataclass(eq=False, repr=False)
class _Fields:
    counts: np.ndarray
    cfa: Cfa
    black_level: float | np.ndarray
    white_level: float
    _: KW_ONLY
    white_balance: Sequence[float] | None = None
    color_matrix: np.ndarray | None = None
    calibrations: tuple[ColorCalibration, ...] = ()
    noise: NoiseProfile | None = None
    exposure: Exposure | None = None
    baseline_stops: float | None = None
    orientation: int = 1
    pixel_aspect: float = 1.0
    crop: Box | None = None
    clip_level: float | None = None
    masked_rows: np.ndarray | None = None
    masked_columns: np.ndarray | None = None
    linearization: np.ndarray | None = None
    gain_maps: tuple[GainMap, ...] = ()
    warp: Warp | None = None
    phase: np.ndarray | None = None
    readout: Readout | None = None
    shot: Shot = field(default_factory=Shot)
    notes: tuple[str, ...] = ()
    baseline_offset_stops: float = 0.0
    gain_table: GainTable | None = None
    given: frozenset[str] = frozenset()
    intrinsics: Intrinsics | None = None


class RawFrame(_Fields):
    """A sensor's counts and what is known about them. Treat it as read-only: use `replace`.

    Attributes
    ----------
    counts
        The light-sensitive area in DN: (rows, columns), or (rows, columns, colours) without a
        mosaic. Kept as uint16, or as float32 when the values need it.
    cfa
        The colour of each pixel; see `Cfa.parse` for the names.
    black_level
        DN of no light: one number, a 2-D tile that repeats from the top left, or one a colour.
    white_level
        DN of full scale. The default is the type's largest value, and 1 for floats.
    white_balance
        As-shot gain of each colour. None makes the ISP estimate it.
    color_matrix
        (3, colours), from white-balanced camera values to linear sRGB. None takes it from the
        calibration nearest daylight; with neither, the colours are taken as ideal.
    calibrations
        The sensor's colour response under one or more illuminants.
    noise, exposure
        The noise profile and the settings that were really used, where known.
    baseline_stops
        The gain with which the maker wants the frame shown. None leaves brightness to the ISP.
    orientation
        How to turn the picture upright, as an EXIF value from 1 to 8.
    pixel_aspect
        A pixel's width over its height.
    crop
        The part of `counts` that the maker means to be shown.
    clip_level
        DN at which the sensor really saturates, where that is known to be below `white_level`.
    masked_rows, masked_columns
        Counts of covered pixels: (n, columns) above the picture, and (rows, n) left of it. The
        pattern and the black tile run on through them, so row -1 has the colours of row period - 1.
    linearization
        A table from count to linear DN, applied before the levels.
    gain_maps, warp
        The lens corrections that the file asks for.
    intrinsics
        The lens's calibration, by which the `optics` stage can undistort.
    phase
        (2, rows, columns) signals from the left and right half of the pupil, on any coarser grid
        that covers the frame, for phase-detection focus.
    readout, shot
        What a live camera reported, and who took the frame.
    notes
        What reading the file had to assume or leave out, each as an `isp.Note`.
    baseline_offset_stops, gain_table
        What a DNG's profile adds to `baseline_stops`: everywhere, and by place and brightness.
    given
        The fields that the user stated while reading. They outrank a tuning's values.
    """

    def __init__(
        self,
        counts: ArrayLike,
        cfa: str | Cfa = "rggb",
        black_level: ArrayLike = 0.0,
        white_level: float | None = None,
        **metadata: Any,
    ) -> None:
        array = np.asarray(counts)
        if white_level is None:
            white_level = {"f": 1.0}.get(array.dtype.kind, 255 if array.itemsize == 1 else 65535)
        pattern = Cfa.parse(cfa)
        black = _black_level(black_level, pattern)
        super().__init__(_counts(array, pattern), pattern, black, float(white_level), **metadata)
        self.notes = as_notes(self.notes)
        self._check_levels()
        self._check_color()
        self._check_geometry()
        self._check_profile()

    def __repr__(self) -> str:
        return f"<RawFrame {self.shape[1]}x{self.shape[0]} {self.cfa}, white {self.white_level:g}>"

    def _repr_html_(self) -> str:
        from isp import _frame_display

        return _frame_display.html(self)

    def _repr_png_(self) -> bytes:
        from isp import _frame_display, notebook

        return notebook.png(_frame_display.developed(self)[0])

    def replace(self, **changes: Any) -> "RawFrame":
        """Return a validated copy with some fields changed. The counts are shared."""
        if not changes.keys() <= _LEVELS:
            return replace(self, **changes)
        # Video changes these for every frame, and nothing else needs checking again.
        frame = copy(self)
        vars(frame).update(changes)
        frame._check_levels()
        return frame

    @property
    def shape(self) -> tuple[int, int]:
        """(rows, columns)."""
        return self.counts.shape[0], self.counts.shape[1]

    @property
    def black_tile(self) -> np.ndarray:
        """The black level as a repeating (planes, rows, columns) tile; a mosaic has one plane."""
        black = np.asarray(self.black_level, np.float64)
        if not self.cfa.pattern:
            planes = len(self.cfa.colors)
            if black.ndim == 2:
                return np.broadcast_to(black, (planes, *black.shape))
            return np.broadcast_to(black, (planes,)).reshape(planes, 1, 1)
        if black.ndim == 0:
            return np.full((1, *self.cfa.period), black)
        period = np.lcm(black.shape, self.cfa.period)
        return repeat_tile(black, tuple(period))[None]

    def normalized(self, box: Box | None = None) -> np.ndarray:
        """Return the counts, or a box of them, as linear float32 with black 0 and white 1."""
        box = box or Box(0, 0, *self.shape)
        counts = self.counts[box.slices]
        if self.linearization is not None:
            counts = np.interp(counts, np.arange(self.linearization.size), self.linearization)
            counts = counts.astype(np.float32)
        tiles = np.roll(self.black_tile, (-box.top, -box.left), axis=(1, 2)).astype(np.float32)
        black = np.stack([repeat_tile(tile, counts.shape) for tile in tiles], axis=-1)
        black = black.reshape(counts.shape)
        return (counts - black) / (np.float32(self.white_level) - black)

    def _check_levels(self) -> None:
        if not np.max(self.black_level) + 1e-6 < self.white_level <= _LARGEST_COUNT:
            raise InputError(
                f"white_level ({self.white_level:g}) must be finite and above "
                f"black_level ({np.max(self.black_level):g})"
            )
        if self.clip_level is not None and not self.clip_level > np.max(self.black_level):
            raise InputError(f"clip_level ({self.clip_level:g}) must be above black_level")
        if self.baseline_stops is not None and not abs(self.baseline_stops) <= 16:
            raise InputError(f"baseline_stops must lie within ±16, not {self.baseline_stops}")
        if self.linearization is not None:
            self.linearization = _finite("linearization", self.linearization, (None,))

    def _check_color(self) -> None:
        colors = len(self.cfa.colors)
        if self.white_balance is not None:
            gains = _finite("white_balance", self.white_balance, (colors,))
            if not 0 < gains.max() < 1e4 * gains.min():
                raise InputError(f"white_balance must be positive gains, not {gains.tolist()}")
            self.white_balance = tuple(gains.tolist())
        if self.color_matrix is not None:
            self.color_matrix = _finite("color_matrix", self.color_matrix, (3, colors))
        for calibration in self.calibrations:
            _finite("a calibration's xyz_to_camera", calibration.xyz_to_camera, (colors, 3))
        if noise := self.noise:
            for terms in [(noise.shot, noise.read), *(step[1:] for step in noise.steps)]:
                if _finite("noise", terms, (2, colors)).min() < 0:
                    raise InputError("noise must not be negative")
            if not (np.diff([0, *(step[0] for step in noise.steps)]) > 0).all():
                raise InputError("the levels of noise steps must rise from above 0")

    def _check_geometry(self) -> None:
        rows, columns = self.shape
        if self.orientation not in range(1, 9):
            raise InputError(f"orientation must be 1 to 8, as in EXIF, not {self.orientation}")
        if not 0.125 <= self.pixel_aspect <= 8:
            raise InputError(f"pixel_aspect must lie between 1/8 and 8, not {self.pixel_aspect}")
        if self.crop is not None:
            self.crop = box = Box(*map(int, self.crop))
            fits = box.top + box.rows <= rows and box.left + box.columns <= columns
            if not fits or min(box.top, box.left, box.rows - 1, box.columns - 1) < 0:
                raise InputError(f"crop {tuple(box)} does not lie inside {columns}x{rows} pixels")
        planes = self.counts.shape[2:]
        if self.masked_rows is not None:
            _finite("masked_rows", self.masked_rows, (None, columns, *planes))
        if self.masked_columns is not None:
            _finite("masked_columns", self.masked_columns, (rows, None, *planes))
        for gain_map in self.gain_maps:
            _finite("a gain map", gain_map.gains, (None, None, None))
            _finite("a gain map's place", [gain_map.origin, gain_map.spacing], (2, 2))
        if self.warp is not None:
            _finite("warp", self.warp.coefficients, (None, 6))
            _finite("a warp's center", self.warp.center, (2,))

    def _check_profile(self) -> None:
        if not abs(stops := self.baseline_offset_stops) <= 16:
            raise InputError(f"baseline_offset_stops must lie within ±16, not {stops}")
        if (table := self.gain_table) is None:
            return
        gains = _finite("a gain table", table.gains, (None, None, None))
        _finite("a gain table's place", [table.origin, table.spacing], (2, 2))
        _finite("a gain table's weights", table.weights, (5,))
        if not 0 <= gains.min() <= gains.max() <= 4096 or not gains.any():
            raise InputError("a gain table's gains must lie between 0 and 4096, and not all be 0")
        if min(table.spacing) < 1e-6 or not 0.125 <= table.gamma <= 8:
            raise InputError("a gain table needs a positive spacing, and a gamma from 1/8 to 8")


def _finite(name: str, values: Any, shape: tuple[int | None, ...]) -> np.ndarray:
    """Return the values as float64, if they are finite and have this shape (None: any length)."""
    wanted = ", ".join("n" if length is None else str(length) for length in shape)
    try:
        array = np.asarray(values, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers of shape ({wanted})") from None
    lengths = zip(shape, array.shape, strict=False)
    if array.ndim != len(shape) or not array.size or any(a not in (None, b) for a, b in lengths):
        raise InputError(f"{name} must have the shape ({wanted}), not {array.shape}")
    if not np.abs(array).max() <= _LARGEST_COUNT:
        raise InputError(f"{name} holds NaN, infinity or a value beyond 2^32")
    return array


def _counts(array: np.ndarray, cfa: Cfa) -> np.ndarray:
    if array.dtype.kind not in "uif":
        raise InputError(f"counts must be numbers, not {array.dtype}")
    planes = () if cfa.pattern else (len(cfa.colors),)
    if array.ndim < 2 or array.shape[2:] != planes:
        wanted = "(rows, columns)" if cfa.pattern else f"(rows, columns, {len(cfa.colors)})"
        raise InputError(f"counts of cfa '{cfa}' must have the shape {wanted}, not {array.shape}")
    check_size(array.shape[0], array.shape[1], "counts")
    if array.dtype.kind == "u" and array.itemsize <= 2:
        return np.ascontiguousarray(array, np.uint16)
    lowest, highest = float(array.min()), float(array.max())
    if not -_LARGEST_COUNT <= lowest <= highest <= _LARGEST_COUNT:
        raise InputError("counts hold NaN, infinity or a value beyond 2^32")
    fits = array.dtype.kind != "f" and lowest >= 0 and highest <= 65535
    return np.ascontiguousarray(array, np.uint16 if fits else np.float32)


def _black_level(level: ArrayLike, cfa: Cfa) -> float | np.ndarray:
    black = _finite("black_level", level, (None,) * min(np.ndim(level), 2))
    if black.min() == black.max():
        return float(black.max())
    if black.ndim == 2:
        if np.lcm(black.shape, cfa.period).max() > 3 * MAX_PERIOD:
            raise InputError(f"black_level: a tile of {black.shape} is too large")
        return black
    if black.size == len(cfa.colors):
        return black[np.array(cfa.pattern)] if cfa.pattern else black
    raise InputError(
        f"black_level must be one number, one for each of {cfa.colors}, or a 2-D tile by position"
    )

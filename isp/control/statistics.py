"""What exposure and white balance know of a frame: one small decimated pass over its counts."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from isp.cfa import Cfa
from isp.control.cells import black_by_color, cells_of, flat_counts
from isp.control.window import Window
from isp.engine.jit import kernel
from isp.infrared import subtraction, visible_calibrations
from isp.inputs import FrameLike, as_frame
from isp.linearization import linear_counts
from isp.metadata import ColorCalibration, GainMap

ZONES = (36, 48)
BINS = 256
# Bins are even in the square root of the level, which keeps shadows apart at no cost.
BIN_EDGES = np.linspace(0.0, 1.0, BINS + 1) ** 2
# Sensors turn non-linear, and vary from pixel to pixel, a little below their stated white.
CLIPPED_LEVEL = 0.96
_SAMPLES_PER_ZONE = 36
_HDR_MID_TONES = 0.08


@dataclass(frozen=True, eq=False)
class Statistics:
    """A frame in brief. Levels are linear, with black at 0 and saturation at 1.

    Attributes
    ----------
    zones
        (rows, columns, colours) mean levels, at most 36 × 48, corrected for known lens shading.
    clipped
        (rows, columns) fraction of each zone in which some colour is saturated.
    histogram
        Fractions of the frame in 256 bins, even in the square root of the brightest colour.
    colors, calibrations
        The sensor's colour letters, and its response where that is known.
    gain, highlights
        For an HDR frame, levels are multiplied by `gain`, which puts the mid-tones where a plain
        sensor has them. Zones go on above 1, but count as clipped there. `highlights` are the
        shares of the real saturation under which 99 % and 99.99 % of the counts stay.
    """

    zones: np.ndarray
    clipped: np.ndarray
    histogram: np.ndarray
    colors: str = "RGB"
    calibrations: tuple[ColorCalibration, ...] = ()
    gain: float = 1.0
    highlights: tuple[float, float] | None = None

    @cached_property
    def luminance(self) -> np.ndarray:
        """(rows, columns) brightness of the zones, which needs no white balance."""
        return self.zones @ _luminance_weights(self.colors)

    @cached_property
    def _cumulative(self) -> np.ndarray:
        return np.concatenate(([0.0], self.histogram.cumsum()))

    def quantile(self, fraction: float) -> float:
        """Return the level under which the brightest colour stays in this fraction of the frame."""
        return float(np.interp(fraction, self._cumulative, BIN_EDGES))

    def fraction_below(self, levels: np.ndarray) -> np.ndarray:
        """Return the fractions of the frame in which every colour stays under these levels."""
        return np.interp(levels, BIN_EDGES, self._cumulative)

    def without_infrared(self) -> "Statistics":
        """Return an RGB-IR sensor's statistics as white balance needs them: of visible light."""
        zones = self.zones @ subtraction().T.astype(np.float32)
        # At an edge, infrared pixels see other things than their neighbours, and the difference is
        # a false colour. A median leaves the surfaces on either side.
        padded = np.pad(zones, [(1, 1), (1, 1), (0, 0)], "edge")
        zones = np.median(np.lib.stride_tricks.sliding_window_view(padded, (3, 3), (0, 1)), (3, 4))
        calibrations = _visible_calibrations(tuple(self.calibrations))
        return replace(self, zones=zones, colors="RGB", calibrations=calibrations)

    def inside(self, window: Window) -> tuple[slice, slice]:
        """Return the index of the zones that a window covers."""
        return window.box(self.zones.shape).slices


# The same objects for every frame, because the estimators cache by them.
_visible_calibrations = lru_cache(maxsize=4)(visible_calibrations)


@lru_cache(maxsize=16)
def _luminance_weights(colors: str) -> np.ndarray:
    # Green leads, as it does in the eye. Some red and blue keep coloured light from reading black.
    weights = np.array([4.0 if letter in "GW" else 1.0 for letter in colors], np.float32)
    return weights / weights.sum()


def log_average(levels: np.ndarray, weights: np.ndarray | None = None) -> float:
    """Return the geometric mean, which lamps hardly move. Black counts as a deep shadow."""
    floor = max(float(np.quantile(levels, 0.75)) / 32, float(levels.mean()) * 1e-4, 1e-12)
    return float(np.exp(np.average(np.log(np.maximum(levels, floor)), weights=weights)))


def gather_statistics(frame: FrameLike, *, hdr: bool | None = None) -> Statistics:
    """Sample about 60,000 of a frame's counts, whatever its size and colour filter array.

    By default a frame is `hdr` if it spans over 16 bits and its baseline is above four stops.
    """
    frame = as_frame(frame)
    if hdr is None:
        hdr = frame.white_level > 2**16 and (frame.baseline_stops or 0) > 4
    cells, counts = cells_of(frame.cfa), flat_counts(frame)
    per_zone = max(1, round((_SAMPLES_PER_ZONE / cells.colors.size) ** 0.5))
    if "I" in frame.cfa.colors:
        # Subtracting the infrared leaves its noise on a much smaller signal.
        per_zone *= 2
    tops = _sample_starts(counts.shape[0], cells.height, ZONES[0], per_zone)
    lefts = _sample_starts(counts.shape[1], cells.width, ZONES[1], per_zone)
    if hdr or frame.linearization is not None:
        rows = (tops[..., None] + np.arange(cells.height)).ravel()
        columns = (lefts[..., None] + np.arange(cells.width)).ravel()
        counts = linear_counts(frame, counts[np.ix_(rows, columns)])
        tops = np.arange(tops.size).reshape(tops.shape) * cells.height
        lefts = np.arange(lefts.size).reshape(lefts.shape) * cells.width
    black = black_by_color(frame)
    scale = 1 / (min(frame.clip_level or np.inf, frame.white_level) - black)
    samples = tops.shape[1] * lefts.shape[1]

    def sums(gain: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        scales = gain * scale[cells.colors]
        levels = np.array([black[cells.colors], scales, cells.shares], np.float32)
        zones = np.zeros((len(tops), len(lefts), len(black)), np.float32)
        clipped = np.zeros(zones.shape[:2], np.float32)
        histogram = np.zeros(BINS)
        _accumulate(
            counts, tops, lefts, cells.rows, cells.columns, cells.colors, levels,
            zones, clipped, histogram, np.empty((3 + len(black), lefts.size), np.float32),
        )  # fmt: skip
        return zones, clipped, histogram

    gain, highlights = 1.0, None
    zones, clipped, histogram = sums(gain)
    if hdr:
        mid_tones = log_average(zones @ _luminance_weights(frame.cfa.colors)) / samples
        # Mid-tones below one count are noise, which more gain would only show as light.
        gain = max(_HDR_MID_TONES / max(mid_tones, float(scale.max())), 1.0)
        zones, clipped, histogram = sums(gain)
        most, nearly_all = (np.quantile(counts, (0.99, 0.9999)) - black.mean()) * scale.mean()
        highlights = float(most), float(nearly_all)
    zones /= samples
    if frame.gain_maps:
        zones *= _shading(tuple(frame.gain_maps), frame.cfa, zones.shape)
    histogram /= samples * clipped.size
    sensor = frame.cfa.colors, frame.calibrations
    return Statistics(zones, clipped / samples, histogram, *sensor, gain, highlights)


@lru_cache(maxsize=32)
def _sample_starts(length: int, period: int, zones: int, per_zone: int) -> np.ndarray:
    """Spread cells evenly along one axis; return their first indices as (zones, per zone)."""
    cells = length // period
    zones = min(zones, cells)
    count = zones * min(per_zone, -(-cells // zones))
    return ((np.arange(count) + 0.5) * cells / count).astype(np.int64).reshape(zones, -1) * period


@lru_cache(maxsize=4)
def _shading(maps: tuple[GainMap, ...], cfa: Cfa, shape: tuple[int, int, int]) -> np.ndarray:
    """Return the (rows, columns, colours) gains that the maps give to the zones."""
    cells = cells_of(cfa)
    gains = np.ones((cells.colors.size, *shape[:2]))
    for item in maps:
        down, across = (
            _interpolation(shape[axis], item.gains.shape[axis], item.origin[axis], spacing)
            for axis, spacing in enumerate(item.spacing)
        )
        planes = down @ np.moveaxis(item.gains, 2, 0) @ across.T
        for sample, color in enumerate(cells.colors):
            place = (cells.rows[sample], cells.columns[sample])
            covered = all((place[i] - item.offset[i]) % max(item.pitch[i], 1) == 0 for i in (0, 1))
            if covered or not cfa.pattern:
                gains[sample] *= planes[min(color, len(planes) - 1)]
    means = [gains[cells.colors == color].mean(axis=0) for color in range(shape[2])]
    return np.stack(means, axis=-1).astype(np.float32)


def _interpolation(zones: int, points: int, origin: float, spacing: float) -> np.ndarray:
    places = ((np.arange(zones) + 0.5) / zones - origin) / max(spacing, 1e-9)
    return np.maximum(1 - np.abs(places.clip(0, points - 1)[:, None] - np.arange(points)), 0)


@kernel(distinct=True)
def _accumulate(
    counts: np.ndarray,
    tops: np.ndarray,
    lefts: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    colors: np.ndarray,
    levels: np.ndarray,
    zones: np.ndarray,
    clipped: np.ndarray,
    histogram: np.ndarray,
    work: np.ndarray,
) -> None:
    across, per_zone = lefts.shape
    count, one = across * per_zone, np.float32(1)
    # A row of cells at a time: only fetching the counts and filling the bins cannot be vectorised.
    fetched, brightest, saturated, totals = work[0], work[1], work[2], work[3:]
    for zone_row in range(tops.shape[0]):
        work.fill(0)
        for top in tops[zone_row]:
            for sample in range(colors.size):
                line, total = counts[top + rows[sample]], totals[colors[sample]]
                black, scale, share = levels[0, sample], levels[1, sample], levels[2, sample]
                for cell in range(count):
                    fetched[cell] = line[np.uint64(lefts.flat[cell] + columns[sample])]
                for cell in range(count):
                    level = (fetched[cell] - black) * scale
                    total[cell] += level * share
                    brightest[cell] = max(brightest[cell], level)
            for cell in range(count):
                level, brightest[cell] = min(brightest[cell], np.float32(0.9999)), 0
                saturated[cell] += one if level >= np.float32(CLIPPED_LEVEL) else np.float32(0)
                fetched[cell] = np.sqrt(level) * np.float32(BINS)
            for cell in range(count):
                histogram[np.uint32(fetched[cell])] += 1
        for index in range(per_zone):
            for zone in range(across):
                clipped[zone_row, zone] += saturated[np.uint64(zone * per_zone + index)]
            for color in range(zones.shape[2]):
                for zone in range(across):
                    zones[zone_row, zone, color] += totals[
                        color, np.uint64(zone * per_zone + index)
                    ]

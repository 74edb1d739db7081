"""Black and white levels."""

import math
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from isp.cfa import repeat_tile
from isp.engine.kernels.tables import line_step, scale_step
from isp.errors import InputError, SettingError
from isp.frame import RawFrame
from isp.notes import without_guess
from isp.pipeline import STAGES, Context, Stage, Step
from isp.pipeline.stage import Domain
from isp.pipeline.statistics import thumbnail

_BINS = 512
_SHOWN_MID_TONES, _DARKEST_COUNTS = 0.15, 32
_HISTOGRAM_SAMPLES = 1_000_000


@STAGES.register
class Levels(Stage):
    """Bring black to 0 and white to 1. Noise stays negative, so that shadows get no tint."""

    name: ClassVar[str] = "levels"
    takes: ClassVar[tuple[Domain, ...]] = ("mosaic",)
    after: ClassVar[tuple[str, ...]] = ("linearize",)

    black: float | tuple[float, ...] | None = None
    """Black level in DN, or one for each colour, in place of the frame's."""
    black_16_bit: float | tuple[float, ...] | None = None
    """Unless `black` is set, the same on a 16-bit scale for any depth: 4096 is 64 at 10 bits."""
    white: float | None = Field(default=None, gt=0)
    """White level in DN, in place of the frame's."""
    masked: Literal["off", "level", "rows"] = "off"
    """Measure black on the masked pixels: one level, or also the offset of every row."""
    clip_point: Literal["nominal", "stated", "measured"] = "stated"
    """Where white is: full scale, the clip point that the file states, or where counts pile up."""

    def plan(self, context: Context) -> list[Step]:
        given = context.frame
        frame = context.frame = self._with_levels(context)
        tile, white = frame.black_tile, frame.white_level
        context.in_use |= {"levels.black": frame.black_level, "levels.white": white}
        blacks = tile.ravel().tolist()
        spans = [white - black for black in blacks]
        if white != given.white_level:
            # The highest black level sets the span, so that every colour saturates at 1 or above.
            spans = [min(spans)] * len(spans)
        gain = 1.0
        if context.runs("dynamic_range") and (stops := _hdr_stops(frame)):
            gain, frame = 2**stops, _lower_white(context, stops)
            spans = [span / gain for span in spans]
        is_measured = self.masked != "off" and "black_level" not in frame.given
        dark = _masked_offset(frame) if is_measured else 0.0
        # Dark charge leaves the gain as it is, and takes its room from the top of the range.
        context.headroom = max(gain - dark, 0.05)
        context.column_offsets = np.array([dark])
        offsets = [-black / span - dark for black, span in zip(blacks, spans, strict=True)]
        steps = [scale_step(tile.shape, [context.full_scale / span for span in spans], offsets)]
        if self.masked == "rows" and frame.masked_columns is not None:
            level = dark if is_measured else _masked_offset(frame)
            by_row = masked_signal(frame, "columns").mean(axis=1).T - level
            shape = (context.planes, *frame.shape)
            steps.append(line_step(shape, frame.cfa.period, row_offsets=by_row))
        return steps

    def _tuned(self, level: str, context: Context) -> Any:
        """Return this stage's "black" or "white", unless the user gave one for the frame."""
        value = getattr(self, level)
        if level == "black" and value is None and self.black_16_bit is not None:
            white = self.white or context.frame.white_level
            full_scale = 2.0 ** np.ceil(np.log2(white))
            value = np.multiply(self.black_16_bit, full_scale / 2**16).tolist()
        if value is not None and f"{level}_level" in context.frame.given:
            text = f"the {level} level that was given is used in place of the tuning's"
            context.note(text, "changed", f"{level}_level")
            return None
        if value is not None:
            context.notes[:] = without_guess(context.notes, f"{level}_level")
        return value

    def _with_levels(self, context: Context) -> RawFrame:
        frame = context.frame
        changes: dict[str, object] = {}
        if (black := self._tuned("black", context)) is not None:
            changes["black_level"] = black
        white = self._tuned("white", context)
        if white is None and self.clip_point != "nominal" and "white_level" not in frame.given:
            white = min(frame.clip_level or frame.white_level, frame.white_level)
            if self.clip_point == "measured":
                white = _measured_clip(frame, white)
        if white is not None and white != frame.white_level:
            changes["white_level"] = white
        if not changes:
            return frame
        try:
            return frame.replace(**changes, clip_level=None)
        except InputError as error:
            raise SettingError(f"levels: {error}") from None


def _hdr_stops(frame: RawFrame) -> float:
    """Return how far under white an HDR frame's picture lies, and 0 for any other frame."""
    span, stops = frame.white_level - float(np.mean(frame.black_level)), frame.baseline_stops
    if span <= 2**16:
        return stops if stops is not None and stops > 4 else 0.0
    if stops is None:
        # The geometric mean, which lamps hardly move. A few counts are noise, and count as more.
        levels = np.maximum(thumbnail(frame, 40).max(axis=2), _DARKEST_COUNTS / span)
        stops = math.log2(_SHOWN_MID_TONES) - float(np.log2(levels).mean())
    return stops if stops > 1 else 0.0


def _lower_white(context: Context, stops: float) -> RawFrame:
    """Make the frame an ordinary one with values above white, so that later thresholds hold."""
    frame, gain = context.frame, 2**stops
    black = float(np.mean(frame.black_level))
    white = black + (frame.white_level - black) / gain
    # Of a pedestal for each colour, the highest must stay under white.
    if white <= 2 * float(np.max(frame.black_level)) - black + 1e-6:
        raise InputError(f"a baseline of {stops:.1f} stops leaves nothing above the black level")
    context.frame = frame.replace(white_level=white, clip_level=None, baseline_stops=0.0)
    context.hdr_stops = stops
    if context.stated_noise is not None:
        context.stated_noise = context.stated_noise.amplified(gain)
    return context.frame


def masked_signal(frame: RawFrame, part: Literal["rows", "columns"]) -> np.ndarray:
    """Return masked rows or columns above black, as (rows, columns, planes) with white at 1."""
    counts = np.atleast_3d(
        np.asarray(frame.masked_rows if part == "rows" else frame.masked_columns)
    )
    axis = 0 if part == "rows" else 1
    tiles = np.roll(frame.black_tile, counts.shape[axis], axis=axis + 1)
    black = np.stack([repeat_tile(tile, counts.shape) for tile in tiles], axis=-1)
    return (counts - black) / (frame.white_level - black)


def _masked_offset(frame: RawFrame) -> float:
    """Return the share of white by which masked pixels lie above the stated black."""
    # Columns first: on a CCD, the masked rows also collect smear.
    if frame.masked_columns is not None:
        signal = masked_signal(frame, "columns")
    elif frame.masked_rows is not None:
        signal = masked_signal(frame, "rows")
    else:
        return 0.0
    span = frame.white_level - float(np.mean(frame.black_level))
    low, middle, high = np.percentile(signal, [16, 50, 84])
    usual = signal[np.abs(signal - middle) <= 2.5 * (high - low) + 1.5 / span]
    offset = float(usual.mean())
    # An offset that the pixels' noise explains as well would only add a tint.
    return offset if abs(offset) > 3 * usual.std() / usual.size**0.5 else 0.0


def _measured_clip(frame: RawFrame, white: float) -> float:
    """Return the level at which the brightest counts pile up, or `white` if they do not."""
    black = float(np.max(frame.black_level))
    # An odd step meets every row of the pattern.
    sample = frame.counts[:: frame.counts.size // _HISTOGRAM_SAMPLES | 1]
    floor = black + 0.55 * (white - black)
    least = min(floor, 65535) if sample.dtype.kind == "u" else floor
    bright = sample[sample > sample.dtype.type(least)].astype(np.float32)
    if bright.size < 32:
        return white
    # Bins of whole DN, since a comb of empty bins would look like a row of piles.
    width = (white - black) / _BINS if white - black < 16 else -(-(white - black) // _BINS)
    histogram = np.bincount(((np.minimum(bright, white) - floor) / width).astype(np.intp))
    # A few stuck pixels may lie above the clip point.
    above = np.cumsum(histogram[::-1])[::-1]
    top = int(np.flatnonzero(above > max(8, sample.size // 20_000)).max(initial=0))
    peak = max(range(max(0, top - 3), top + 1), key=lambda index: histogram[index])
    below = histogram[max(0, peak - 24) : max(0, peak - 4)]
    # Clipping cuts off a continuous range of values; a bright flat patch has nothing just below.
    is_pile = below.size and np.count_nonzero(below) >= 4 and histogram[peak] > 6 * below.max()
    level = floor + (peak - 1) * width
    return level if is_pile and level < white - 3 * width else white

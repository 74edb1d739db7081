"""From a DNG's black levels, white levels and curves to the levels that a frame can hold.

A frame has one white level, and a black level either for each colour or for each place in a small
tile. Whatever a file states beyond that is worked into its counts.
"""

import numpy as np

from isp.io.dng.opcodes import ToneMap
from isp.io.dng.structure import Dng
from isp.io.tiff.tags import Tag
from isp.notes import Note

_TOP = 65535
_BAND_ROWS = 64


def black_tile(dng: Dng, notes: list[str]) -> np.ndarray:
    """Return (rows, columns, planes) black levels, which repeat from the active area's corner."""
    tile = dng.black
    if tile is None:
        text = "The file's black level is damaged, so 0 is used."
        notes.append(Note(text, "assumed", "black_level"))
        tile = np.zeros((1, 1, dng.samples))
    return tile[..., : dng.planes]


def without_line_levels(
    dng: Dng, stored: np.ndarray, black: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Lift every row and column to the highest black level among them; return counts and tile."""
    for axis, code in enumerate((Tag.BLACK_DELTA_V, Tag.BLACK_DELTA_H)):
        deltas, start, length = dng.numbers(code), dng.active[axis], dng.active[2 + axis]
        if not deltas.size:
            continue
        if deltas.size != length or not (np.abs(deltas) <= _TOP).all():
            text = "The file's black levels for single lines are damaged, and are ignored."
            notes.append(Note(text, "damaged", "black_level"))
            continue
        # Lifting, unlike lowering, cuts off no noise at 0 and leaves saturated pixels saturated.
        lifts = deltas.max() - deltas
        lifts = lifts if dng.is_float else np.rint(lifts)
        black = black + np.mean(deltas + lifts)
        if lifts.any():
            margins = start, stored.shape[axis] - start - length
            lifts = np.pad(lifts, margins, "mean").astype(np.float32)
            lifted = (stored.swapaxes(axis, -1) + lifts).swapaxes(axis, -1)
            is_whole = stored.dtype.kind == "u" and lifted.max() <= _TOP
            stored = lifted.astype(np.uint16) if is_whole else lifted
    return stored, black


def frame_black(black: np.ndarray, whites: np.ndarray) -> np.ndarray | None:
    """Return the black tile by position or by plane, or None if these levels need `rescaled`."""
    if np.ptp(whites):
        return None
    if (black == black[..., :1]).all():
        return black[..., 0]
    return black[0, 0] if (black == black[0, 0]).all() else None


def rescaled(
    counts: np.ndarray, black: np.ndarray, whites: np.ndarray, tone_maps: list[ToneMap]
) -> tuple[np.ndarray, float, float]:
    """Return counts with one black and one white level, after the curves, and those levels."""
    planes = np.atleast_3d(counts)
    is_whole = counts.dtype.kind == "u" and counts.itemsize <= 2
    is_uniform = (black == black[0, 0]).all() and all(_covers(item, planes) for item in tone_maps)
    if not (is_whole and is_uniform):
        return _signal(planes, black, whites, tone_maps).reshape(counts.shape), 0.0, 1.0
    # Every plane has a single curve, so tables do it in half the memory.
    ramp = np.arange(256**counts.itemsize)[:, None, None].repeat(planes.shape[2], axis=2)
    everywhere = [ToneMap((slice(None), slice(None), at[2]), curve) for at, curve in tone_maps]
    tables = _signal(ramp, black[:1, :1], whites, everywhere)[:, 0].T
    # Noise below black needs room, or the shadows would be lifted and tinted.
    depth = min(max(-float(tables.min()), 0.0), 1.0)
    level = float(np.ceil(_TOP * depth / (1 + depth)))
    tables = np.rint(level + tables * (_TOP - level)).clip(0, _TOP).astype(np.uint16)
    result = np.empty(planes.shape, np.uint16)
    for row in range(0, len(planes), _BAND_ROWS):
        for plane, table in enumerate(tables):
            band = np.s_[row : row + _BAND_ROWS, :, plane]
            result[band] = table.take(planes[band])
    return result.reshape(counts.shape), level, float(_TOP)


def _covers(tone_map: ToneMap, planes: np.ndarray) -> bool:
    return planes[tone_map.where].shape[:2] == planes.shape[:2]


def _signal(
    planes: np.ndarray, black: np.ndarray, whites: np.ndarray, tone_maps: list[ToneMap]
) -> np.ndarray:
    """Return float32 with black 0 and white 1."""
    signal = planes.astype(np.float32)
    down, across = black.shape[:2]
    for row, column in np.ndindex(down, across):
        signal[row::down, column::across] -= black[row, column]
    signal /= whites - black.max(axis=(0, 1))
    for where, curve in tone_maps:
        part = signal[where]
        mapped = curve[np.rint(np.minimum(np.abs(part), 1) * (len(curve) - 1)).astype(np.int32)]
        # Below black, Adobe's SDK turns the curve about its first point.
        signal[where] = np.where(part < 0, 2 * curve[0] - mapped, mapped)
    return signal

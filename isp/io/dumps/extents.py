"""Finding where the picture is among a dump's bytes: after a header, before padding, in frames."""

from dataclasses import replace

import numpy as np

from isp.io._source import Source
from isp.io.dumps.placement import Placement

_LONGEST_PADDING = 1024
_LONGEST_HEADER = 2**22
_FEWEST_ROWS, _MOST_ROWS = 16, 20_000
# Correlations between frames: enough without a visible cut, and enough with one.
_SAME, _ALIKE = 0.95, 0.6
# The bytes after which each storage comes back to the same part of a pixel of the same colour.
_PERIODS = (2, 3, 4, 5, 6, 7, 8)


def row_start(source: Source, stride: int) -> int:
    """Tell whether the bytes that fill no row come first: return their count, or 0.

    A picture's left edge is unlike its right edge, and unlike padding, so a start is a seam.
    """
    rows, extra = divmod(source.size, stride)
    if not extra or rows < _FEWEST_ROWS:
        return 0
    picks = np.unique(np.linspace(rows // 3, rows - 3, 96).astype(int))

    def jumps(place: int, period: int) -> float:
        around = np.array(
            [source.array(row * stride + place - period, 2 * period) for row in picks.tolist()]
        )
        return _mismatch(around[:, :period], around[:, period:])

    period = min(_PERIODS, key=lambda step: jumps(stride // 2, step) + jumps(stride // 3, step))
    return max((0, extra), key=lambda start: jumps(start, period))


def picture_columns(source: Source, place: Placement) -> int:
    """Return a placement's columns without those at the right that are blank or stale memory."""
    bands = place.bands(source, whole_rows=True)
    samples = place.storage.unpack(bands.reshape(-1, place.row_bytes), place.columns)
    samples = samples.reshape(*bands.shape[:2], -1).astype(np.float32)
    is_padding = np.ptp(samples, axis=(0, 1)) == 0
    if bands.shape[1] > 2:
        roughness = np.log2(1 + np.abs(samples[:, 2:] - samples[:, :-2])).mean(axis=(0, 1))
        random = place.storage.bits - 4
        is_padding |= roughness > max(random, np.percentile(roughness, 60) + 1.5)
    columns = place.columns - int(is_padding[::-1].argmin())
    columns += columns % 2 if columns < place.columns else -(columns % 2)
    if place.row_bytes - place.storage.row_bytes(columns) > _LONGEST_PADDING or columns < 2:
        return place.columns
    # A picture that is clipped along its edge runs into that value, and padding does not.
    if (samples[..., columns - 2 : columns] == samples[0, 0, -1]).mean() > 0.5:
        return place.columns - place.columns % 2
    return columns


def picture_rows(source: Source, place: Placement) -> Placement:
    """Return a placement without the rows at its ends that are a header or a trailer."""
    count = min(_LONGEST_HEADER // place.stride + 1, place.rows * 2 // 5)
    usual = _row_traits(place.bands(source, whole_rows=True).reshape(-1, place.row_bytes), place)
    top = _foreign_rows(place.lines(source, 0, count), place, usual)
    bottom = _foreign_rows(place.lines(source, place.rows - count, count)[::-1], place, usual)
    # Some sensors blank a first row or two, which still belong to the frame.
    if top + bottom <= 2 and (place.rows % 8 == 0 or (top + bottom) % 2 > place.rows % 2):
        return place
    return replace(place, rows=place.rows - top - bottom, offset=place.offset + top * place.stride)


def _row_traits(lines: np.ndarray, place: Placement) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's share of blank bytes, and the bits of its steps between like colours."""
    samples = place.storage.unpack(lines, place.columns).astype(np.float32)
    roughness = np.log2(1 + np.abs(samples[:, 2:] - samples[:, :-2])).mean(axis=1)
    return ((lines == 0) | (lines == ord(" "))).mean(axis=1), roughness


def _foreign_rows(lines: np.ndarray, place: Placement, usual: tuple[np.ndarray, np.ndarray]) -> int:
    """Count the first rows that are blank, or as rough as text or compressed data."""
    blankness, roughness = _row_traits(lines, place)
    usual_blankness, usual_roughness = (np.percentile(trait, 60) for trait in usual)
    is_foreign = blankness > (1 + usual_blankness) / 2
    is_foreign |= roughness > max(place.storage.bits - 4.5, usual_roughness + 1.5)
    count = int(is_foreign.argmin())
    # A header's first row may be half text and half blank, and so look like neither.
    if not count and is_foreign[1:3].all() and len(lines) > 3:
        count = 1 + int(is_foreign[1:].argmin())
    if count < 1 or count + 4 > len(lines):
        return 0
    # Shadows that are clipped to zero fade into the picture, where a header ends at once.
    last, first, later = place.storage.unpack(lines[count - 1 : count + 4 : 2], place.columns)
    return count if _mismatch(last, first) > _mismatch(first, later) + 1 else 0


def _mismatch(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.log2(1 + np.abs(first.astype(np.int64) - second)).mean())


def frame_rows(source: Source, place: Placement) -> int:
    """Return the height of one frame, where a placement's rows are several of them."""
    for height in range(_FEWEST_ROWS, min(place.rows // 2, _MOST_ROWS) + 1):
        count = place.rows // height
        if place.rows % height:
            continue
        is_cut = all(_is_cut(source, place, height * frame) for frame in range(1, min(count, 5)))
        # One sharp line across the middle may be a horizon, unless the halves are alike.
        likeness = _likeness(source, place, height)
        if likeness > _SAME or (is_cut and (count > 3 or likeness > _ALIKE)):
            return height
    return place.rows


def _rows(source: Source, place: Placement, first: int, count: int) -> np.ndarray:
    return place.storage.unpack(place.lines(source, first, count), place.columns).astype(np.float32)


def _is_cut(source: Source, place: Placement, row: int) -> bool:
    samples = _rows(source, place, row - 6, 12)
    changes = np.abs(samples[2:] - samples[:-2]).mean(axis=1)
    return bool(changes[4:6].min() > 1.5 * np.delete(changes, [4, 5]).max())


def _likeness(source: Source, place: Placement, height: int) -> float:
    """Return how well the way that rows differ recurs after so many, in the last frame too."""
    last, parts = place.rows - height, [height * part // 18 * 2 for part in range(9)]
    first, *others = (
        np.array([_rows(source, place, start + part, 1)[0] for part in parts])
        for start in (0, height, last)
    )
    # What all rows share, such as the pattern and the padding, would make any two look alike.
    first, *others = (rows - rows.mean(axis=0) for rows in (first, *others))
    return min(
        float((first * other).sum() / max(np.linalg.norm(first) * np.linalg.norm(other), 1e-9))
        for other in others
    )


def has_header(source: Source, place: Placement, extra: int) -> bool | None:
    """Tell whether `extra` bytes beside a frame come before it or after it; None if unclear."""
    span, apart = min(extra, 2 * place.stride), 2 * place.stride
    if place.rows < 6:
        return None
    end = place.stride * place.rows

    def foreignness(start: int, picture: int) -> float:
        return _mismatch(source.array(start, span), source.array(picture, span))

    before, after = foreignness(extra - span, extra - span + apart), foreignness(end, end - apart)
    return None if before == after else before > after

"""A RAW frame in a notebook. It is developed here in NumPy, so that no kernel has to compile."""

import numpy as np

from isp import notebook
from isp.color import daylight_matrix, srgb_encode
from isp.frame import RawFrame
from isp.linearization import linear_counts
from isp.metadata import Box, Exposure, shutter_text
from isp.notebook import numbers, quantity
from isp.orientation import upright

# A dark frame should still look dark.
_MOST_STOPS = 4
_GUESSED = "not stated; the preview takes the mean for grey"


def html(frame: RawFrame) -> str:
    """Return the frame's preview and metadata."""
    shot, crop = frame.shot, frame.crop
    picture, stops = developed(frame)
    blacks = sorted({float(frame.black_tile.min()), float(frame.black_tile.max())})
    balance = frame.white_balance
    rows = [
        ("Camera", f"{shot.make} {shot.model}".strip()),
        ("Lens", shot.lens),
        ("Focal length", quantity(shot.focal_length_mm, "mm")),
        ("Taken", shot.taken),
        ("Exposure", frame.exposure and _exposure(frame.exposure)),
        ("ISO", quantity(shot.iso, form=".0f")),
        ("Counts", f"{notebook.size(frame.shape)}, {frame.counts.dtype}"),
        ("Crop", crop and f"{notebook.size(crop[2:])} from row {crop.top}, column {crop.left}"),
        ("Pattern", frame.cfa),
        ("Black level", f"{' to '.join(f'{black:g}' for black in blacks)} DN"),
        ("White level", quantity(frame.white_level, "DN", "g")),
        ("White balance", f"{numbers(balance)} ({frame.cfa.colors})" if balance else _GUESSED),
        ("Orientation", f"{frame.orientation} (EXIF)" if frame.orientation != 1 else None),
        ("Preview", f"a rough development at {stops:+.1f} stops"),
    ]
    return notebook.html("RAW frame", picture, rows, frame.notes)


def developed(frame: RawFrame) -> tuple[np.ndarray, float]:
    """Return a small upright uint8 picture, and the stops by which it was brightened."""
    box = frame.crop or Box(0, 0, *frame.shape)
    colors = _colors(frame, box)
    if frame.white_balance is None:
        means = colors.mean(axis=(0, 1))
        gains = 1 / np.maximum(means, max(means.max() / 8, 1e-6))
    else:
        gains = np.array(frame.white_balance)
    # Where the first colour clips all do, so that highlights stay white.
    span = frame.white_level - frame.black_tile.mean()
    top = 1 - max(0, frame.white_level - (frame.clip_level or frame.white_level)) / span
    balanced = np.minimum(colors * (gains / gains.min()), top)
    matrix = frame.color_matrix
    if matrix is None:
        matrix = daylight_matrix(frame.calibrations, frame.cfa.colors)
    linear = np.einsum("dc,...c->...d", matrix, balanced).astype(np.float32)
    stops = frame.baseline_stops
    if stops is None:
        bright = max(float(np.percentile(linear[::2, ::2], 99)), 1e-6)
        stops = float(np.clip(np.log2(0.9 / bright), 0, _MOST_STOPS))
    shape = box.rows, box.columns * frame.pixel_aspect
    picture = notebook.preview(srgb_encode(linear * 2**stops), shape)
    return upright(np.asarray(picture), frame.orientation), stops


def _colors(frame: RawFrame, box: Box) -> np.ndarray:
    """Return reduced (rows, columns, colours), with black at 0 and white at 1."""
    counts = linear_counts(frame, frame.counts[box.slices])
    tile = np.roll(frame.black_tile, (-box.top, -box.left), axis=(1, 2))

    def unit(values: np.ndarray, black: np.ndarray) -> np.ndarray:
        return (notebook.reduced(values) - black) / (frame.white_level - black)

    if counts.ndim == 3:
        return unit(counts, tile.mean(axis=(1, 2)))
    cfa = frame.cfa.shifted(box.top, box.left)
    down, across = cfa.period
    rows, columns = box.rows // down * down, box.columns // across * across
    if not rows or not columns:
        # Less than one period does not hold every colour.
        return np.dstack([unit(counts, tile.mean())] * len(cfa.colors))
    planes: list[list[np.ndarray]] = [[] for _ in cfa.colors]
    for y, x in np.ndindex(down, across):
        own = counts[y:rows:down, x:columns:across]
        planes[cfa.pattern[y][x]].append(unit(own, tile[0, y::down, x::across].mean()))
    return np.dstack([sum(group) / len(group) for group in planes])


def _exposure(exposure: Exposure) -> str:
    time = shutter_text(exposure.seconds)
    aperture = f", f/{exposure.f_number:.3g}" if exposure.f_number else ""
    return f"{time}{aperture}, gain {exposure.gain:.3g}"

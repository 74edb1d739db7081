"""Making a frame of what a file says, when some of it may be nonsense."""

from typing import Any

import numpy as np

from isp.cfa import Cfa
from isp.errors import InputError
from isp.frame import RawFrame
from isp.io._source import Source
from isp.notes import Note, as_notes


def assemble(
    source: Source,
    counts: np.ndarray,
    cfa: Cfa,
    black: float | np.ndarray,
    white: float,
    notes: list[str],
    **metadata: Any,
) -> RawFrame:
    """Return the frame. Metadata that it would refuse is left out, with a note."""
    if not white > 1e-3:
        white = (
            1.0 if counts.dtype.kind == "f" else 2.0 ** max(int(counts.max()).bit_length(), 8) - 1
        )
        text = f"The file's white level is impossible, so {white:g} is used."
        notes.append(Note(text, "assumed", "white_level"))
    try:
        frame = RawFrame(counts, cfa, 0.0, white)
    except InputError as error:
        raise source.error(str(error)) from None
    # Validation scans float counts, so the metadata is tried on a stand-in of the same shape.
    trial = frame.replace(counts=np.empty(counts.shape, np.uint16))
    accepted = {}
    for key, value in {"black_level": black, **metadata}.items():
        if value is None:
            continue
        try:
            trial = trial.replace(**{key: value})
            accepted[key] = value
        except InputError as error:
            text = f"The file's {key.replace('_', ' ')} is ignored: {error}."
            # Without its black level, the frame is left with a guess of 0.
            notes.append(Note(text, "assumed" if key == "black_level" else "damaged", key))
    return frame.replace(**accepted, notes=as_notes(notes))


def cfa_of(letters: np.ndarray) -> Cfa:
    """Return the shortest repeating pattern in a 2-D array of colour letters."""
    if (letters == letters[0, 0]).all():
        return Cfa.parse("mono")
    tile = letters[: _period(letters), : _period(letters.T)]
    # A pattern of one row is still written as two.
    rows = ["".join(row) for row in tile] * (2 if len(tile) == 1 else 1)
    return Cfa.parse("/".join(rows))


def _period(rows: np.ndarray) -> int:
    count = len(rows)
    return next(
        step
        for step in range(1, count + 1)
        if count % step == 0 and np.array_equal(rows[step:], rows[: count - step])
    )

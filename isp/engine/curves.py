"""Curves in fixed point, as 64 straight pieces that a vector instruction looks up.

The pieces are equally long on a scale of places, which stretches the shadows 13 times. Each is
centred on a multiple of its length, so only the upper half of the first is used.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from isp.engine.fixed_point import ONE, WHOLE
from isp.engine.intrinsics.vectors import LANES, get, look_up, part
from isp.engine.jit import inline
from isp.engine.steps import clamp

_PIECES, _PIECE = 2 * LANES, 512
# The stretch ends where a piece does.
_SHADOWS, _STRETCH = 1280, 12
Curve = Callable[[np.ndarray], np.ndarray]
Rows = tuple[Any, Any, Any, Any]


def _fitted(curve: Curve) -> tuple[np.ndarray, np.ndarray]:
    """Return each piece's value at its centre, and its rise from end to end."""
    corners = np.array([0, _SHADOWS, 2 * ONE])
    stretched = corners + _STRETCH * np.minimum(corners, _SHADOWS)
    knots = np.maximum(np.arange(_PIECES + 1) - 0.5, 0) * _PIECE
    ends, middles = (
        curve(np.interp(places, stretched, corners) / ONE)
        for places in (knots, (knots[:-1] + knots[1:]) / 2)
    )
    # Moving the inner knots by half the larger sag beside them halves the error.
    sags = middles - (ends[:-1] + ends[1:]) / 2
    ends[1:-1] += np.where(abs(sags[:-1]) > abs(sags[1:]), sags[:-1], sags[1:]) / 2
    ends[0] -= ends[1] - ends[0]
    return (ends[:-1] + ends[1:]) / 2, np.diff(ends)


def curve_table(curve: Curve) -> np.ndarray:
    """Tabulate a function from 0..1 to int16 for `on_curve`."""
    centers, rises = _fitted(curve)
    return np.rint([[centers, rises / 2]]).clip(-WHOLE, WHOLE - 1).astype(np.int16)


def gentle_curve_table(curve: Curve) -> np.ndarray:
    """Tabulate a function that rises by less than 1 a place for `on_gentle_curve`."""
    centers, rises = _fitted(curve)
    slopes = np.rint(rises * WHOLE / _PIECE)
    origins = centers - np.arange(_PIECES) * _PIECE * slopes / WHOLE
    return np.rint([[origins, slopes]]).astype(np.int16)


@inline
def read_curve(table: np.ndarray) -> Rows:
    """Fetch a table once, before a loop."""
    return get(table, 0), get(table, LANES), get(table, 2 * LANES), get(table, 3 * LANES)


@inline
def _located(value: Any, rows: Rows) -> tuple[Any, Any, Any]:
    value = clamp(value, 0, ONE)
    place = value + min(value, _SHADOWS) * _STRETCH
    piece = part(place, WHOLE // _PIECE)
    return place, look_up(rows[0], rows[1], piece), look_up(rows[2], rows[3], piece)


@inline
def on_curve(value: Any, rows: Rows) -> Any:
    """Clip to 0..1, and evaluate a `curve_table`."""
    place, center, rise = _located(value, rows)
    # The bits that are left after the shift are the signed distance from the piece's centre.
    return center + part(place << 7, rise)


@inline
def on_gentle_curve(value: Any, rows: Rows) -> Any:
    """Clip to 0..1, and evaluate a `gentle_curve_table`."""
    place, origin, slope = _located(value, rows)
    return origin + part(place, slope)

"""Sensors of two colours, such as red and clear. A valid DNG has one colour, three or four.

So every second pixel of the commoner colour is written as a third colour, with a matrix that
adds the two halves up again.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from isp.cfa import Cfa
from isp.frame import RawFrame
from isp.metadata import NoiseProfile

_PLANAR_FIELDS = ("counts", "masked_rows", "masked_columns")
# How much of the difference between the halves shows. Without any, the matrix has no inverse.
_DIFFERENCE = 0.125


def with_third_color(frame: RawFrame, to_srgb: np.ndarray) -> RawFrame:
    """Return a frame of three colours that gives the same picture as this (3, 2) matrix."""
    cfa, pattern = frame.cfa, np.array(frame.cfa.pattern, int)
    split = int(2 * pattern.sum() >= pattern.size)
    if cfa.pattern:
        pattern = np.tile(pattern, pattern.shape[::-1]) if pattern.size == 2 else pattern
        pattern.flat[np.flatnonzero(pattern == split)[1::2]] = 2
    spare = next(letter for letter in "GBR" if letter not in cfa.colors)
    # White has to stay white, also where the two colours cannot see all of it.
    matrix = to_srgb + (1 - to_srgb.sum(axis=1, keepdims=True)) / 2
    unseen = _DIFFERENCE * np.linalg.svd(matrix)[0][:, 2]
    half = matrix[:, split] / 2
    matrix = np.column_stack([matrix, half - unseen])
    matrix[:, split] = half + unseen
    fields = pick_colors(vars(frame), [0, 1, split])
    if np.ndim(frame.black_level) == 1:
        fields["black_level"] = np.take(frame.black_level, [0, 1, split])
    three = Cfa(cfa.colors + spare, tuple(map(tuple, pattern.tolist())))
    return frame.replace(**fields, cfa=three, color_matrix=matrix, calibrations=())


def pick_colors(fields: dict[str, Any], colors: list[int]) -> dict[str, Any]:
    """Return those of a frame's fields that DNG tags hold for each colour, for these colours."""
    picked = {
        name: fields[name][..., colors]
        for name in _PLANAR_FIELDS
        if np.ndim(fields.get(name, 0)) == 3
    }

    def pick(values: Any) -> tuple:
        return tuple(values[color] for color in colors)

    if fields["white_balance"] is not None:
        picked["white_balance"] = pick(fields["white_balance"])
    if noise := fields["noise"]:
        picked["noise"] = NoiseProfile(pick(noise.shot), pick(noise.read))
    if (warp := fields["warp"]) and len(warp.coefficients) > 1:
        picked["warp"] = replace(warp, coefficients=pick(warp.coefficients))
    picked["gain_maps"] = tuple(
        replace(item, gains=item.gains[..., colors]) if item.gains.shape[2] > 1 else item
        for item in fields["gain_maps"]
    )
    return picked

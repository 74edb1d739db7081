"""Whether a search's frames bear its answer out."""

from collections.abc import Sequence
from typing import NamedTuple

from isp.control.focus.probe import Probe

# Two frames on a peak's two sides place it no farther than halfway to either.
_WIDEST_GAP = 2.6
_NEAR_THE_END = 0.1


class Look(NamedTuple):
    """What is kept of a frame."""

    position: float
    sharpness: float
    lamp_area: float | None
    """Given if clipped lamps make up the frame's contrast."""


def is_borne_out(answer: Look, looks: Sequence[Look], lens: Probe) -> bool:
    """Check that the answer is about the sharpest that was seen, and was seen to be a peak."""
    values = [look.sharpness for look in looks]
    if answer.sharpness < min(values) + 0.7 * (max(values) - min(values)):
        return False
    area = answer.lamp_area
    if area is not None and _is_beside_lamps(area, answer.position, looks, lens):
        return False
    return all(_falls_off(answer, looks, lens, side) for side in (-1, 1))


def _is_beside_lamps(area: float, position: float, looks: Sequence[Look], lens: Probe) -> bool:
    """Most measures peak beside a lamp's focus, where its disc is large and still clipped."""
    areas = [(look.position, look.lamp_area) for look in looks if look.lamp_area is not None]
    if area > 1.08 * min(other for _, other in areas):
        return True
    near = lens.depth_of_focus or lens.resolution
    larger = [place for place, other in areas if other > area]
    is_inner = lens.minimum + near < position < lens.maximum - near
    return is_inner and not (larger and min(larger) < position < max(larger))


def _falls_off(answer: Look, looks: Sequence[Look], lens: Probe, side: int) -> bool:
    """Tell whether a frame close by on this side, or the range's end, bounds the peak."""
    to_end = answer.position - lens.minimum if side < 0 else lens.maximum - answer.position
    gaps = [side * (look.position - answer.position) for look in looks]
    nearest = min((gap for gap in gaps if gap > lens.step / 2), default=None)
    depth = lens.depth_of_focus_at(answer.position)
    if depth is None:
        return nearest is not None or to_end <= _NEAR_THE_END * (lens.maximum - lens.minimum)
    depth = max(depth, lens.step)
    return to_end <= depth or (nearest is not None and nearest <= _WIDEST_GAP * depth)

"""Saying which corrections a file asks for that a pipeline has no stage to make."""

from collections.abc import Collection

from isp.frame import RawFrame
from isp.notes import Note

# A frame's field, the stage that acts on it, and what it is to the user.
_CORRECTIONS = (
    ("linearization", "linearize", "linearisation table"),
    ("gain_maps", "shading", "lens shading correction"),
    ("warp", "optics", "warp for distortion and lateral colour"),
    ("gain_table", "profile_gain", "gain table"),
    ("baseline_offset_stops", "profile_gain", "exposure offset"),
)


def omissions(frame: RawFrame, stages: Collection[str]) -> list[Note]:
    """Return a note for each correction in the frame whose stage is not among these."""
    return [
        Note(f"the frame's {what} is not applied: no {stage} stage runs", "dropped", field)
        for field, stage, what in _CORRECTIONS
        if stage not in stages and _is_asked(getattr(frame, field))
    ]


def _is_asked(value: object) -> bool:
    return bool(value) if isinstance(value, tuple | float) else value is not None

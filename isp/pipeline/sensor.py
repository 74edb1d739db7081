"""The sensor that a tuning was made for."""

import math

from pydantic import Field, field_validator

from isp.cfa import Cfa
from isp.frame import RawFrame
from isp.notes import Note
from isp.settings.parameters import Parameters

# One camera's white level moves with its ISO, but by less than the factor of 2 that a bit makes.
_OTHER_DEPTH = 1.9


class TunedSensor(Parameters):
    """What a tuning expects of a frame. What is left out may be anything."""

    width: int | None = Field(default=None, ge=1)
    height: int | None = Field(default=None, ge=1)
    white_level: float | None = Field(default=None, gt=0)
    """DN of full scale, which tells the depth."""
    cfa: str | None = None

    @classmethod
    def error_prefix(cls) -> str:
        return "sensor."

    @field_validator("cfa")
    @classmethod
    def _known(cls, cfa: str | None) -> str | None:
        return None if cfa is None else Cfa.parse(cfa).name

    @classmethod
    def of(cls, frame: RawFrame) -> "TunedSensor":
        """Describe the sensor that took a frame."""
        height, width = frame.shape
        return cls(width=width, height=height, white_level=frame.white_level, cfa=frame.cfa.name)

    def differences(self, other: "TunedSensor") -> list[Note]:
        """Give a note for each of size, depth and pattern in which another sensor differs."""
        found = []
        sides = ((self.width, other.width), (self.height, other.height))
        if any(ours and theirs and ours != theirs for ours, theirs in sides):
            sizes = (f"{x.width or 'any'}x{x.height or 'any'} pixels" for x in (self, other))
            found.append(("size", "shape", *sizes))
        ours, theirs = self.white_level, other.white_level
        if ours and theirs and max(ours / theirs, theirs / ours) > _OTHER_DEPTH:
            found.append(("depth", "white_level", _depth(ours), _depth(theirs)))
        if self.cfa and other.cfa and self.cfa != other.cfa:
            found.append(("pattern", "cfa", self.cfa, other.cfa))
        return [
            Note(f"the tuning was made for another {what}: {tuned}, not {met}", "doubtful", subject)
            for what, subject, tuned, met in found
        ]


def _depth(white_level: float) -> str:
    white = f"white at {white_level:g}"
    return f"{math.ceil(math.log2(white_level))} bits ({white})" if white_level > 1 else white

"""What a page sends, and how the answer is packed.

Each request states all that the page wants, never a change. So a newer one can replace an older
one unseen, and a page carries on where it was after the server restarts.
"""

import json
import struct
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import Field

from camtwin.cli.terminal import plain
from camtwin.studio.limits import MAX_OPERATIONS, MAX_SCREEN_SIDE
from isp.errors import SettingError
from isp.settings.parameters import Parameters

Fraction = Annotated[float, Field(ge=0, le=1)]
Values = dict[str, Any]
# Left, top, right and bottom in fractions of the sensor, however the picture is cropped or turned.
Area = tuple[Fraction, Fraction, Fraction, Fraction]
Edition = Literal["classic", "2014"]


class Message(Parameters):
    """What a page sends as one JSON object."""

    @classmethod
    def parse(cls, text: str | bytes) -> Self:
        """Read and validate a message."""
        try:
            table = json.loads(text)
        except (ValueError, RecursionError):
            table = None
        if not isinstance(table, dict):
            raise SettingError("a request must be a JSON object")
        return cls(**table)


class FocusPoint(Parameters):
    """Where to focus. A new `count` starts a search, also at the same place."""

    x: Fraction = 0.5
    y: Fraction = 0.5
    count: int = 0


class RigSettings(Parameters):
    """The simulated scene, camera and firmware. The tables hold only what the user changed.

    The scene and the camera are each a name, or the token of an open file.
    """

    scene: str | None = None
    camera: str | None = None
    columns: int | None = Field(default=None, ge=64, le=MAX_SCREEN_SIDE)
    fisheye_degrees: float | None = Field(default=None, ge=60, le=250)
    scene_values: Values = Field(default_factory=dict)
    camera_values: Values = Field(default_factory=dict)
    effects: dict[str, bool] = Field(default_factory=dict)
    firmware: Values = Field(default_factory=dict)
    focus: FocusPoint | None = None


class OperationSettings(Parameters):
    """One downstream operation."""

    name: str
    values: Values = Field(default_factory=dict)
    kept: int | None = Field(default=None, ge=0)
    """Which of the tuning's own operations this is, which then supplies the other values."""


class PipelineSettings(Parameters):
    """A preset or a tuning's token, the changes to its stages, and what follows them."""

    preset: str = "realtime"
    stages: dict[str, Values] = Field(default_factory=dict)
    operations: list[OperationSettings] = Field(default_factory=list, max_length=MAX_OPERATIONS)


class Settings(Parameters):
    """All that decides the picture. `file` is an upload's token; None is the live camera."""

    rig: RigSettings = Field(default_factory=RigSettings)
    pipeline: PipelineSettings = Field(default_factory=PipelineSettings)
    file: str | None = None
    layout: Values | None = None
    """The layout form's values, for a file that has the form."""


class Region(Parameters):
    """The part of a picture that is on screen, in fractions of it."""

    left: Fraction = 0.0
    top: Fraction = 0.0
    right: Fraction = 1.0
    bottom: Fraction = 1.0
    screen_columns: int = Field(default=1200, ge=1, le=MAX_SCREEN_SIDE)
    """How many screen pixels show its width."""
    pointer: tuple[Fraction, Fraction] | None = None
    """The (x, y) whose values to report."""


class Measure(Parameters):
    """What to measure, and where. A chart needs no area."""

    kind: Literal["region", "edge", "chart"]
    area: Area | None = None
    edition: Edition = "classic"


class View(Parameters):
    """What the page looks at: the finished picture, or both sides of a stage."""

    stage: str | None = None
    before: Region = Field(default_factory=Region)
    after: Region = Field(default_factory=Region)
    clipping: bool = False
    values: bool = False
    """Whether pixels are large enough on screen to print their values."""
    picture: bool = False
    """Show the finished picture, although a stage is being adjusted."""
    against: PipelineSettings | None = None
    """Another pipeline, whose finished picture is then "before" this one's."""
    measure: Measure | None = None

    @property
    def shown_stage(self) -> str | None:
        """The stage whose two sides are shown."""
        return None if self.picture or self.against else self.stage


class Request(Message):
    """A page's wish for one picture."""

    serial: int = 0
    settings: Settings = Field(default_factory=Settings)
    view: View = Field(default_factory=View)
    advance: bool = False
    """Capture a new frame."""
    settled: bool = False
    """The user has stopped changing things, so there is time for what was put off."""


class Problem(Message):
    """A wish for settings: gains for a grey area or for a light, or a matrix for a chart."""

    kind: Literal["gray", "light", "matrix"]
    area: Area | None = None
    on_mosaic: bool = False
    """Whether the area was picked before demosaicing, and so before any lens correction."""
    kelvin: float = Field(default=5500, ge=1000, le=50_000)
    tint: float = Field(default=0, ge=-1000, le=1000)
    edition: Edition = "classic"


@dataclass(frozen=True)
class Encoded:
    """A picture file's bytes inside an answer."""

    data: bytes


def pack(answer: dict[str, Any]) -> bytes:
    """Return the JSON's length, the JSON, then the pictures, to which it points by [start, end]."""
    pictures = bytearray()

    def refer(picture: Encoded) -> dict[str, list[int]]:
        start = len(pictures)
        pictures.extend(picture.data)
        return {"bytes": [start, len(pictures)]}

    text = json.dumps(plain(answer), default=refer, separators=(",", ":")).encode()
    return struct.pack("<I", len(text)) + text + pictures

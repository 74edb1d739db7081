"""What a tab has open. Requests name each thing by a token, and never by a path."""

import secrets
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from camtwin.studio import limits
from camtwin.studio.uploads import Store, Upload
from isp import Pipeline, io
from isp.errors import InputError
from sensor_sim import Camera

if TYPE_CHECKING:
    from camtwin.studio.raw_files import RawFile

Thing = TypeVar("Thing")


@dataclass
class Shelf:
    """RAW files, tunings, cameras and pictures for scenes, by their tokens."""

    files: dict[str, "RawFile"] = field(default_factory=dict)
    tunings: dict[str, Pipeline] = field(default_factory=dict)
    cameras: dict[str, Camera] = field(default_factory=dict)
    scenes: dict[str, Upload] = field(default_factory=dict)
    store: Store = field(default_factory=Store)
    _decoded: tuple[Upload, np.ndarray] | None = None

    def for_tab(self) -> "Shelf":
        """Return a shelf that starts with the same things, and stores its own elsewhere."""
        return Shelf({**self.files}, {**self.tunings}, {**self.cameras}, {**self.scenes})

    @staticmethod
    def add(things: dict[str, Thing], thing: Thing) -> str:
        """Put a thing among its kind, and return its token."""
        if len(things) >= limits.MAX_OPEN:
            raise InputError("this tab holds too many files; reload it to close them")
        things[token := secrets.token_hex(8)] = thing
        return token

    def close_files(self, *, but: set[str | None]) -> None:
        """Close RAW files, which are large."""
        for token in self.files.keys() - but:
            self.store.discard([self.files.pop(token).upload])

    def picture(self, upload: Upload) -> np.ndarray:
        """Decode a scene's picture; the last one is kept."""
        if self._decoded is None or self._decoded[0] != upload:
            picture = io.read_picture(upload.path, name=upload.name, max_pixels=limits.MAX_PIXELS)
            self._decoded = upload, picture
        return self._decoded[1]

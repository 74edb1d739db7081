"""What a reader makes of a file."""

import io
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from isp import Pipeline
from isp.files import PathLike, check_outputs, write_file
from sensor_sim import Camera

Status = Literal["measured", "assumed", "left out"]
STATUSES: tuple[Status, ...] = ("measured", "assumed", "left out")


class Entry(NamedTuple):
    """One thing that the file gave, that had to be assumed, or that has no use here."""

    name: str
    status: Status
    detail: str


@dataclass(frozen=True, eq=False)
class Imported:
    """A camera and its tuning, and where their values came from."""

    kind: str
    """The file's format, in words."""
    camera: Camera
    tuning: Pipeline | None
    entries: tuple[Entry, ...]
    side_files: Mapping[str, str | np.ndarray] = field(default_factory=dict, repr=False)
    """Text and arrays that the tuning names by a relative path, which holds once they are saved."""
    inputs: tuple[Path, ...] = field(default=(), repr=False)

    def save(self, folder: PathLike, *, spare: Iterable[PathLike] = ()) -> list[Path]:
        """Write camera.toml, tuning.toml and their side files, and return the paths.

        Neither an input nor any file in `spare` is overwritten.
        """
        contents: dict[str, Any] = dict(self.side_files)
        camera = self.camera
        if isinstance(table := camera.lens.shading_table, tuple):
            contents["lens_shading.npy"] = np.array(table, np.float32)
            camera = camera.updated({"lens.shading_table": Path(folder, "lens_shading.npy")})
        contents["camera.toml"] = self._sources() + camera.to_toml(folder)
        if self.tuning is not None:
            contents["tuning.toml"] = self.tuning.to_toml()
        paths = [Path(folder, name) for name in contents]
        check_outputs(paths, [*self.inputs, *spare])
        for path, content in zip(paths, contents.values(), strict=True):
            if isinstance(content, np.ndarray):
                np.save(buffer := io.BytesIO(), content)
            write_file(path, content if isinstance(content, str) else buffer.getvalue())
        return paths

    def _sources(self) -> str:
        lines = []
        for status in STATUSES:
            names = ", ".join(entry.name for entry in self.entries if entry.status == status)
            printable = "".join(letter if letter.isprintable() else " " for letter in names)
            lines += textwrap.wrap(f"{status.capitalize()}: {printable or 'nothing'}.", 96)
        return "".join(f"# {line}\n" for line in lines)

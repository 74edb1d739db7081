"""Finding the reader for a file."""

import os
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, Protocol

from camtwin.importing import _libcamera, _opencv, _ros
from camtwin.importing._document import parse
from camtwin.importing._result import Imported
from isp.errors import InputError, SettingError, wrong_type
from isp.files import PathLike, decode_text, read_text
from isp.limits import MAX_TEXT_BYTES
from sensor_sim import Camera
from sensor_sim.camera import CameraLike


class Reader(Protocol):
    """A module that reads one format. Its errors need not name the file."""

    KIND: str
    """The format in words, such as "an OpenCV calibration"."""

    def recognizes(self, document: dict[str, Any]) -> bool:
        """Tell whether a file is meant to be in this format, even if it is malformed."""

    def read(self, document: dict[str, Any], name: str, base: Camera | None) -> Imported:
        """Make a camera called `name`. `base` supplies what the file does not state."""


READERS: tuple[Reader, ...] = (_ros, _opencv, _libcamera)


def import_file(
    source: PathLike | IO[str] | IO[bytes],
    *,
    base: CameraLike | None = None,
    name: str | None = None,
) -> Imported:
    """Read another system's description of a camera, from a path or an open file.

    Parameters
    ----------
    base
        A camera that supplies what the file does not state.
    name
        The new camera's name. The default is the file's.
    """
    if isinstance(source, str | os.PathLike):
        label, text = str(source), read_text(source)
    elif hasattr(source, "read"):
        label = str(getattr(source, "name", "camera"))
        text = _read_open(source, label)
    else:
        raise wrong_type("source", source, "a path or an open file")
    camera = None if base is None else Camera.load(base)
    try:
        document = parse(text)
        reader = next((reader for reader in READERS if reader.recognizes(document)), None)
        if reader is None:
            keys = ", ".join(repr(key[:30]) for key in list(document)[:5]) or "nothing"
            kinds = " or ".join(reader.KIND for reader in READERS)
            raise InputError(f"this is not {kinds}: it holds {keys}")
        result = reader.read(document, name or Path(label).stem, camera)
    except (InputError, SettingError) as error:
        raise InputError(f"{label}: {error}") from None
    inputs = [Path(label), *([] if base is None else Camera.input_files(base))]
    return replace(result, inputs=(*result.inputs, *inputs))


def _read_open(file: IO[str] | IO[bytes], label: str) -> str:
    try:
        content = file.read(MAX_TEXT_BYTES + 1)
    except UnicodeDecodeError:
        raise InputError(f"{label}: this is not text in the encoding it was opened with") from None
    if len(content) > MAX_TEXT_BYTES:
        raise InputError(f"{label}: it is above the limit of {MAX_TEXT_BYTES >> 20:,} MiB")
    if not content:
        raise InputError(f"{label}: the file is empty")
    return decode_text(content.encode() if isinstance(content, str) else content, label)

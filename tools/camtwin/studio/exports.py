"""The files that a user takes away, and the commands that use them."""

import io
import shlex
import tempfile
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomli_w

from camtwin.developing import Destination, develop_frame
from isp import Pipeline
from isp.errors import SettingError
from isp.files import check_input
from isp.io import encode_dng, read_raw
from isp.settings.specs import with_model_in
from sensor_sim import Camera

if TYPE_CHECKING:
    from camtwin.studio.session import Session, Source

_BUNDLE, _TUNING = "camtwin.zip", "tuning.zip"
FILES = ("photo.png", "photo.jpg", "photo.dng", "pipeline.toml", "camera.toml", _BUNDLE, _TUNING)


def export(session: "Session", name: str) -> bytes:
    """Return one of `FILES` for the frame and the pipeline that the page last got."""
    if session.shown is None:
        raise SettingError("there is no picture yet")
    source, pipeline = session.shown
    camera = None if source.token else session.rig.device.camera
    side_files = _side_files(pipeline, camera)
    if name == "pipeline.toml":
        return _relative(pipeline.to_toml(), side_files).encode()
    if name == "camera.toml":
        if camera is None:
            raise SettingError("camera.toml describes a simulated camera, and this is a file")
        return _relative(camera.to_toml(), side_files).encode()
    if name in (_BUNDLE, _TUNING):
        names = ["photo.png", "photo.dng"] * (name == _BUNDLE) + ["pipeline.toml"]
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as bundle:
            for member in names if camera is None else [*names, "camera.toml"]:
                bundle.writestr(member, export(session, member))
            for path, member in side_files.items():
                bundle.writestr(member, check_input(path).read_bytes())
        return buffer.getvalue()
    frame = source.darkroom.frame
    if name == "photo.dng":
        return encode_dng(frame)
    # From the file that the command names, with the command's own code, so the two cannot differ.
    if source.layout is None:
        frame = read_raw(io.BytesIO(encode_dng(frame)), name="photo.dng")
    with tempfile.TemporaryDirectory() as folder:
        picture = Path(folder, name)
        develop_frame(frame, pipeline, Destination(picture))
        return picture.read_bytes()


def describe_downloads(
    source: "Source", pipeline: Pipeline, camera: Camera | None
) -> dict[str, Any]:
    """Return the command that develops the picture again, and the side files that it needs."""
    words = ["photo.dng"]
    if source.layout is not None and source.name is not None:
        # A name that starts with a dash would be read as a flag.
        words = ["./" * source.name.startswith("-") + source.name, *source.layout.flags()]
    command = ["camtwin", "develop", *words, "--config", "pipeline.toml", "-o", "again.png"]
    return {"command": shlex.join(command), "side_files": [*_side_files(pipeline, camera).values()]}


def _side_files(pipeline: Pipeline, camera: Camera | None) -> dict[Path, str]:
    """Give each file that is named a plain name of its own, beside the TOML files."""
    names: dict[Path, str] = {}
    for path in dict.fromkeys([*pipeline.files, *(camera.files if camera else ())]):
        taken = {name.casefold() for name in (*FILES, "again.png", "shot.png", *names.values())}
        plain = "".join(x if x.isalnum() or x in "._+-" else "_" for x in path.name)
        names[path] = next(name for name in _variants(plain) if name.casefold() not in taken)
    return names


def _variants(name: str) -> Iterable[str]:
    yield name
    # A word in front leaves the suffix, and the layout in a dark frame's name, as they are.
    for count in range(1, 10_000):
        yield f"other{count}_{name}"


def _relative(text: str, names: dict[Path, str]) -> str:
    """Put the side files' plain names into a TOML text, wherever it has their paths."""
    for path in sorted(names, key=lambda path: -len(str(path))):
        model = with_model_in(path.parent, f"learned:model={path.name!r}")
        spellings = {model: f"learned:model={names[path]}"}
        spellings |= dict.fromkeys((str(path), path.resolve().as_posix()), names[path])
        for old, new in spellings.items():
            text = text.replace(f'"{_escaped(old)}"', f'"{new}"')
        # A plug-in's path is followed by the name that is taken from it.
        text = text.replace(f'"{_escaped(str(path))}:', f'"{names[path]}:')
    return text


def _escaped(text: str) -> str:
    return tomli_w.dumps({"x": text}).removeprefix('x = "').removesuffix('"\n')

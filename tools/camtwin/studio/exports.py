"""The files that a user takes away."""

import io
import tempfile
import zipfile
from pathlib import Path

from camtwin.developing import Destination, develop_frame
from camtwin.studio.session import Session
from isp.errors import SettingError
from isp.io import encode_dng, read_raw

_BUNDLE = "camtwin.zip"
FILES = ("photo.png", "photo.jpg", "photo.dng", "pipeline.toml", "camera.toml", _BUNDLE)


def export(session: Session, name: str) -> bytes:
    """Return one of `FILES` for the frame and the pipeline that the page last got."""
    if session.shown is None:
        raise SettingError("there is no picture yet")
    source, pipeline = session.shown
    if name == "pipeline.toml":
        return pipeline.to_toml().encode()
    if name == "camera.toml":
        if source.token is not None:
            raise SettingError("camera.toml describes a simulated camera, and this is a file")
        return session.rig.device.camera.to_toml().encode()
    if name == _BUNDLE:
        names = ["photo.png", "photo.dng", "pipeline.toml"]
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as bundle:
            for member in names if source.token else [*names, "camera.toml"]:
                bundle.writestr(member, export(session, member))
        return buffer.getvalue()
    dng = encode_dng(source.darkroom.frame)
    if name == "photo.dng":
        return dng
    # By way of the DNG, and with the command line's own code, so that the two cannot differ.
    with tempfile.TemporaryDirectory() as folder:
        picture = Path(folder, name)
        develop_frame(read_raw(io.BytesIO(dng), name="photo.dng"), pipeline, Destination(picture))
        return picture.read_bytes()

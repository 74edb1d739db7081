"""What the command line asks every tab to start with."""

import secrets
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from camtwin.studio.opening import Opening
from camtwin.studio.shelf import Shelf
from camtwin.studio.uploads import without_folders
from isp.errors import CamtwinError, InputError, SettingError
from isp.io import DumpLayout
from isp.pipeline.configuration import PRESETS
from isp.settings.parameters import normal_key
from sensor_sim import Camera


@dataclass(frozen=True)
class Start:
    """The open things, and the page's description of them."""

    shelf: Shelf = field(default_factory=Shelf)
    opened: dict[str, Any] | None = None

    @classmethod
    def of(
        cls,
        file: Path | None = None,
        config: Path | None = None,
        camera: str | None = None,
        dump: DumpLayout | None = None,
    ) -> "Start":
        """Open the command's arguments, or say what is wrong with one before any page opens."""
        shelf = Shelf()
        opening = Opening(shelf, dump)
        opened = opening.opened
        try:
            if file is not None:
                opening.take_path(file)
            if "file" in opened:
                shelf.files[opened["file"]["token"]].read(opened["file"]["layout"])
            elif dump is not None:
                raise SettingError("the options for sensor dumps need a RAW file as FILE")
            if config is not None and str(config) in PRESETS and not config.exists():
                opened["tuning"] = {"token": str(config)}
            elif config is not None:
                opening.take_path(config, "tuning")
            if camera is not None and normal_key(camera) in Camera.names():
                opened["camera"] = {"token": normal_key(camera)}
            elif camera is not None:
                opening.take_path(Camera.source_file(camera), "camera")
        except CamtwinError as error:
            shelf.store.close()
            raise InputError(without_folders(str(error))) from None
        # One file may be both the tuning and the camera.
        opened["notes"] = list(dict.fromkeys(opened["notes"]))
        # By the id a tab knows whether it has started from these already, and is only reloading.
        return cls(shelf, opened | {"id": secrets.token_hex(8)} if len(opened) > 1 else None)

"""Telling what each of the files of one drop is, and putting it on the shelf."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from camtwin.importing import import_file
from camtwin.studio.catalog import describe_tuning
from camtwin.studio.raw_files import open_raw
from camtwin.studio.shelf import Shelf
from camtwin.studio.uploads import Upload, without_folders
from camtwin.studio.vetting import SideFiles, vetted_camera, vetted_tuning
from isp import Pipeline, io
from isp.errors import CamtwinError, InputError, SettingError
from isp.files import check_input, read_toml
from isp.io import DumpLayout
from isp.settings.parameters import normal_key
from scenes.panoramas import has_panorama_shape
from sensor_sim import Camera

_FOREIGN_SUFFIXES = (".json", ".yaml", ".yml", ".xml")
_NOT_COUNTS = (".py", ".pyc", ".zip", ".npz", ".csv", ".txt", ".md", ".html", ".pdf")


class Opening:
    """The opening of files that came together.

    Attributes
    ----------
    opened
        What the page is told: at most one each of "file", "tuning", "camera" and "scene", and the
        "notes".
    """

    def __init__(self, shelf: Shelf, dump: DumpLayout | None = None) -> None:
        self.opened: dict[str, Any] = {"notes": []}
        self._shelf, self._dump = shelf, dump
        self._kept: set[Upload] = set()

    def take_uploads(self, uploads: Sequence[Upload]) -> None:
        """Open files that nobody vouches for, and delete those that are not needed afterwards."""
        store, files = self._shelf.store, list(uploads)
        try:
            for archive in (upload for upload in uploads if upload.suffix == ".zip"):
                files.remove(archive)
                files += store.unpack(archive)
            # Archives and folders carry the hidden files of the system that made them.
            shown = [file for file in files if not file.name.startswith(".")]
            self._take_together(shown if len(files) > 1 else files)
        except BaseException:
            self._kept.clear()
            raise
        finally:
            store.discard({*uploads, *files} - self._kept)

    def take_path(self, path: Path, kind: str | None = None) -> None:
        """Open what the command line names: anything, or only its "tuning" or its "camera".

        Its user vouches for a TOML file, which may then name paths and plug-ins as usual.
        """
        upload = Upload((path.name,), check_input(path, limit=2**63).resolve())
        if upload.suffix in _FOREIGN_SUFFIXES:
            self._import(upload, kind)
        elif upload.suffix == ".zip" or (kind is None and upload.suffix != ".toml"):
            self.take_uploads([upload])
        elif (kind or _kind_of(read_toml(path))) == "tuning":
            self._add_tuning(upload.name, Pipeline.load(path).with_absolute_paths())
        else:
            self._add_camera(upload.name, Camera.load(path))

    def _take_together(self, files: list[Upload]) -> None:
        sides = SideFiles(files)
        unused = [file for file in files if file.suffix == ".toml" and not self._toml(file, sides)]
        self._kept |= sides.used.keys()
        rest = [file for file in files if file.suffix != ".toml" and file not in sides.used]
        failures = []
        # A picture beside a RAW file was developed from it, and is not meant as a scene.
        for file in sorted(rest, key=lambda file: file.suffix in io.PICTURE_SUFFIXES):
            try:
                unused += [] if self._other(file) else [file]
            except CamtwinError as error:
                failures.append(without_folders(str(error)))
        if len(self.opened) == 1:
            raise InputError(failures[0] if failures else "there is nothing to open in these files")
        self.opened["notes"] += [f"Not opened: {cause}" for cause in failures[:3]]
        if unused or failures[3:]:
            names = [file.name for file in unused[:6]]
            more = len(unused) - len(names) + len(failures[3:])
            self.opened["notes"].append(
                f"Not used: {', '.join(names + [f'{more} more'] * bool(more))}."
            )

    def _toml(self, file: Upload, sides: SideFiles) -> bool:
        table = read_toml(file.path)
        kind = _kind_of(table)
        if kind in self.opened:
            return False
        try:
            if kind == "tuning":
                self._add_tuning(file.name, vetted_tuning(table, file, sides))
            else:
                folder = self._shelf.store.new_folder()
                self._add_camera(file.name, vetted_camera(table, file, sides, folder))
        except RecursionError:
            raise InputError(f"{file.name}: its values are nested too deeply") from None
        except SettingError as error:
            cause = without_folders(str(error)).removeprefix(f"{file.path.name}: ")
            raise SettingError(f"{file.name}: {cause}") from None
        return True

    def _other(self, file: Upload) -> bool:
        """Open a file that is neither TOML nor a side file, unless its place is taken."""
        has_settings = bool(self.opened.keys() & {"tuning", "camera"})
        if file.suffix in _FOREIGN_SUFFIXES:
            if not has_settings:
                self._import(file)
            return not has_settings
        # Beside a tuning, an array that it does not name is some other tuning's side file.
        is_stray = has_settings and file.suffix == ".npy" and not io.is_raw(file.path)
        if is_stray or self.opened.keys() & {"file", "scene"}:
            return False
        if file.suffix in _NOT_COUNTS:
            raise InputError(
                f"{file.name}: this is no RAW file, picture, tuning or camera. A side file opens "
                "together with the tuning that names it"
            )
        self._kept.add(file)
        if (picture := self._scene_picture(file)) is not None:
            token = Shelf.add(self._shelf.scenes, file)
            is_panorama = has_panorama_shape(picture.shape)
            self.opened["scene"] = {"token": token, "name": file.name, "panorama": is_panorama}
        else:
            raw, form = open_raw(file, self._dump)
            token = Shelf.add(self._shelf.files, raw)
            self.opened["file"] = {"token": token, "name": file.name, "kind": raw.kind, **form}
        return True

    def _scene_picture(self, file: Upload) -> np.ndarray | None:
        """Return a finished picture; None for a file that holds counts."""
        if file.suffix not in io.PICTURE_SUFFIXES or io.is_raw(file.path) or self._dump:
            return None
        if file.suffix not in io.MOSAIC_SUFFIXES:
            return self._shelf.picture(file)
        with suppress(InputError):
            picture = self._shelf.picture(file)
            is_gray_photo = picture.dtype == np.uint8 and file.suffix not in (".npy", ".pgm")
            return picture if picture.ndim == 3 or is_gray_photo else None
        return None

    def _import(self, file: Upload, kind: str | None = None) -> None:
        imported = import_file(file.path)
        # The importer writes these two from numbers alone, so they name only its own side files.
        imported.save(folder := self._shelf.store.new_folder())
        if kind != "tuning":
            self._add_camera(file.name, Camera.load(folder / "camera.toml"))
        if kind != "camera" and imported.tuning is not None:
            self._add_tuning(file.name, Pipeline.load(folder / "tuning.toml"))
        self.opened["notes"].append(f"{file.name} is {imported.kind}.")
        for status in ("assumed", "left out"):
            if names := [entry.name for entry in imported.entries if entry.status == status]:
                self.opened["notes"].append(f"{status.capitalize()}: {'; '.join(names)}.")

    def _add_tuning(self, name: str, tuning: Pipeline) -> None:
        token = Shelf.add(self._shelf.tunings, tuning)
        self.opened["tuning"] = {"token": token, "name": name, **describe_tuning(tuning)}

    def _add_camera(self, name: str, camera: Camera) -> None:
        token = Shelf.add(self._shelf.cameras, camera)
        self.opened["camera"] = {"token": token, "name": name, "summary": camera.summary}


def _kind_of(table: dict[str, Any]) -> str:
    return "tuning" if {"stages", "operations"} & set(map(normal_key, table)) else "camera"

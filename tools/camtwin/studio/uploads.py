"""The files that the user dropped on the page, in a private folder."""

import re
import secrets
import shutil
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import AsyncIterable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from camtwin.studio import limits
from isp.errors import InputError

_LONGEST_NAME = 200
_DAMAGED_ARCHIVE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError)


@dataclass(frozen=True)
class Upload:
    """A stored file. `parts` is its name with any folders, which is only ever a label."""

    parts: tuple[str, ...]
    path: Path

    @property
    def name(self) -> str:
        return self.parts[-1]

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix.lower()


def name_parts(name: str) -> tuple[str, ...]:
    """Split a name from any system into its folders and its last part."""
    printable = "".join(filter(str.isprintable, name)).replace("\\", "/")
    parts = (part[-_LONGEST_NAME:] for part in printable.split("/"))
    return tuple(part for part in parts if part.strip(". ")) or ("the file",)


class Store:
    """One tab's folder. Every file lies in a subfolder of its own, whose name no user chooses."""

    def __init__(self) -> None:
        self._folder: Path | None = None

    def new_folder(self) -> Path:
        """Make an empty subfolder."""
        if self._folder is None:
            self._folder = Path(tempfile.mkdtemp(prefix="camtwin-studio-")).resolve()
            # What the studio started with is never closed, and goes when the program ends.
            weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        folder = self._folder / secrets.token_hex(6)
        folder.mkdir()
        return folder

    def close(self) -> None:
        """Delete everything."""
        if self._folder is not None:
            shutil.rmtree(self._folder, ignore_errors=True)

    def discard(self, uploads: Iterable[Upload]) -> None:
        """Delete those of these files that are stored here."""
        for upload in uploads:
            if self._folder and upload.path.is_relative_to(self._folder):
                shutil.rmtree(upload.path.parent, ignore_errors=True)

    async def receive(self, name: str, length: int, chunks: AsyncIterable[bytes]) -> Upload:
        """Store a request's body, unless its stated length or its real one is past the limit."""
        label = name_parts(name)[-1]
        self._check_room(label, length)
        upload = self._new(name)
        try:
            with upload.path.open("wb") as file:
                async for chunk in chunks:
                    _check_length(label, file.tell() + len(chunk))
                    file.write(chunk)
        except BaseException:
            self.discard([upload])
            raise
        return upload

    def split(self, whole: Upload, names: Sequence[str], sizes: Sequence[int]) -> list[Upload]:
        """Part files that came one after the other in one body, and delete that."""
        try:
            _check_count(whole.name, len(names))
            is_whole = len(sizes) == len(names) and sum(sizes) == whole.path.stat().st_size
            if not is_whole or min(sizes, default=-1) < 0:
                raise InputError("the files did not arrive whole; open them again")
            uploads = [self._new(name) for name in names]
            with whole.path.open("rb") as file:
                for upload, size in zip(uploads, sizes, strict=True):
                    upload.path.write_bytes(file.read(size))
            return uploads
        finally:
            self.discard([whole])

    def unpack(self, archive: Upload) -> list[Upload]:
        """Store a ZIP's members as plain files, so that a link among them is only its text."""
        uploads: list[Upload] = []
        try:
            with zipfile.ZipFile(archive.path) as opened:
                members = [member for member in opened.infolist() if not member.is_dir()]
                _check_count(archive.name, len(members))
                # No member is read past its stated size.
                self._check_room(f"{archive.name}, unpacked", sum(m.file_size for m in members))
                for member in members:
                    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                        raise ValueError("it uses a rare compression")
                    uploads.append(self._new(member.filename))
                    with opened.open(member) as source, uploads[-1].path.open("wb") as target:
                        shutil.copyfileobj(source, target)
        except _DAMAGED_ARCHIVE as error:
            self.discard(uploads)
            if isinstance(error, InputError):
                raise
            raise InputError(f"{archive.name}: the archive cannot be read ({error})") from None
        return uploads

    def _new(self, name: str) -> Upload:
        parts = name_parts(name)
        # Readers go by a file's suffix and by the layout in its name, so those are kept.
        plain = re.sub(r"[^\w.+-]", "_", parts[-1]).encode()[-_LONGEST_NAME:]
        return Upload(parts, self.new_folder() / plain.decode(errors="ignore"))

    def _check_room(self, name: str, length: int) -> None:
        _check_length(name, length)
        files = self._folder.glob("*/*") if self._folder else ()
        if length + sum(file.stat().st_size for file in files) > limits.MAX_STORED_BYTES:
            raise InputError(f"{name}: this tab holds too many files; reload it to close them")


def without_folders(text: str) -> str:
    """Name the stored files in a message as the user knows them."""
    root = re.escape(str(Path(tempfile.gettempdir()).resolve()))
    return re.sub(root + r"[/\\]camtwin-studio-\w+[/\\]\w+[/\\]", "", text)


def _check_length(name: str, length: int) -> None:
    if length > limits.MAX_UPLOAD_BYTES:
        megabytes = limits.MAX_UPLOAD_BYTES >> 20
        raise InputError(f"{name}: the file is above the studio's limit of {megabytes} MiB")


def _check_count(name: str, count: int) -> None:
    if count > limits.MAX_FILES:
        raise InputError(f"{name}: the studio opens {limits.MAX_FILES} files at once at most")

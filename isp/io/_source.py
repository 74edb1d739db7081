"""Bytes in and out: a path or an open file whose every read is checked, and atomic writing."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO

import numpy as np

from isp.errors import CamtwinError, InputError
from isp.files import PathLike, atomic_path, check_input
from isp.limits import MAX_FILE_BYTES, check_size

Readable = PathLike | IO[bytes]
# A file's content in pieces, so that its pixels need not be copied to join its header.
Parts = list[bytes | memoryview]


@dataclass(frozen=True)
class Source:
    """A seekable file that starts at offset 0, with the name that messages give it."""

    file: IO[bytes]
    name: str
    size: int
    max_pixels: int

    @classmethod
    def of(cls, data: bytes, name: str = "data") -> "Source":
        """Wrap a block of metadata."""
        return cls(io.BytesIO(data), name, len(data), 0)

    def error(self, cause: str) -> InputError:
        """Return the error that refuses this file."""
        return InputError(f"{self.name}: {cause}")

    def require(self, end: int) -> None:
        """Refuse a file that ends before this offset."""
        if end > self.size:
            raise self.error(
                f"the file is truncated: it has {self.size:,} bytes, and its own structure "
                f"needs {end:,}"
            )

    def check_length(self) -> None:
        """Refuse a file that is too long to be read at once."""
        if self.size > MAX_FILE_BYTES:
            raise self.error(
                f"{self.size >> 20:,} MiB is above the limit of {MAX_FILE_BYTES >> 20:,} MiB"
            )

    def check_size(self, rows: int, columns: int) -> None:
        """Refuse a picture that is empty or past this file's limit."""
        check_size(rows, columns, self.name, limit=self.max_pixels)

    def peek(self, offset: int, count: int) -> bytes:
        """Return up to `count` bytes."""
        if not 0 <= offset < self.size:
            return b""
        self.file.seek(offset)
        return self.file.read(min(max(count, 0), self.size - offset))

    def read(self, offset: int, count: int) -> bytes:
        """Return exactly `count` bytes."""
        self.require(offset + count)
        return self.peek(offset, count)

    def array(self, offset: int, count: int) -> np.ndarray:
        """Return `count` bytes as a writable array, without a copy in between."""
        self.require(offset + count)
        buffer = np.empty(count, np.uint8)
        self.file.seek(offset)
        if self.file.readinto(buffer) != count:  # type: ignore[attr-defined]
            raise self.error("the file became shorter while it was read")
        return buffer

    def rewound(self) -> IO[bytes]:
        """Return the file at its start, for a library to read."""
        self.file.seek(0)
        return self.file

    @contextmanager
    def decoding(self, what: str) -> Iterator[None]:
        """Turn whatever another library's decoder raises on a damaged file into one message."""
        try:
            yield
        except (CamtwinError, MemoryError):
            raise
        except Exception as error:
            cause = " ".join(str(error).split())[:200] or type(error).__name__
            raise self.error(f"the {what} is damaged or truncated ({cause})") from None


@contextmanager
def open_source(
    source: Readable, name: str | None, max_pixels: int, *, any_length: bool = False
) -> Iterator[Source]:
    """Open a path, or take an open file from its present position and leave it open.

    With `any_length`, a reader that takes the whole file at once must call `check_length` first.
    """
    if isinstance(source, str | os.PathLike):
        path = check_input(source, limit=sys.maxsize if any_length else MAX_FILE_BYTES)
        with path.open("rb") as file:
            yield Source(file, name or str(path), os.fstat(file.fileno()).st_size, max_pixels)
        return
    own_name = getattr(source, "name", None)
    name = name or (str(own_name) if isinstance(own_name, str | os.PathLike) else "the file")
    if isinstance(source, io.TextIOBase) or not hasattr(source, "read"):
        raise InputError(f"{name}: expected a path or a file opened in binary mode ('rb')")
    if getattr(source, "closed", False):
        raise InputError(f"{name}: the file is closed")
    is_direct = isinstance(source, io.BufferedIOBase) and source.seekable() and not source.tell()
    stream = source if is_direct else _in_memory(source)
    size = stream.seek(0, os.SEEK_END)
    if size == 0:
        raise InputError(f"{name}: the file is empty")
    opened = Source(stream, name, size, max_pixels)
    if not (any_length and is_direct):
        opened.check_length()
    yield opened


def _in_memory(stream: IO[bytes]) -> IO[bytes]:
    copy = io.BytesIO()
    while copy.tell() <= MAX_FILE_BYTES and (block := stream.read(1 << 24)):
        copy.write(block)
    return copy


def write_parts(path: PathLike, parts: Parts) -> None:
    """Write a file's pieces in turn, atomically."""
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        file.writelines(parts)

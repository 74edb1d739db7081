"""A file that the user dropped on the page."""

import secrets
import tempfile
from collections.abc import AsyncIterable
from dataclasses import dataclass, field
from typing import IO

from camtwin.studio import limits
from isp import RawFrame
from isp.errors import InputError
from isp.io import read_raw


@dataclass(frozen=True)
class Upload:
    """The bytes, in a temporary file that has no path. The name is only a label."""

    name: str
    file: IO[bytes]
    token: str = field(default_factory=lambda: secrets.token_hex(8))

    @classmethod
    async def receive(cls, name: str, length: int, chunks: AsyncIterable[bytes]) -> "Upload":
        """Store a request's body, unless its stated length or its real one is past the limit."""
        base = name.replace("\\", "/").rpartition("/")[2]
        name = "".join(filter(str.isprintable, base))[-200:] or "the file"
        _check_length(name, length)
        file = tempfile.TemporaryFile()  # noqa: SIM115
        try:
            async for chunk in chunks:
                _check_length(name, file.tell() + len(chunk))
                file.write(chunk)
        except BaseException:
            file.close()
            raise
        return cls(name, file)

    def read(self) -> RawFrame:
        """Decode the file, and discard it."""
        with self.file:
            self.file.seek(0)
            return read_raw(self.file, name=self.name, max_pixels=limits.MAX_PIXELS)


def _check_length(name: str, length: int) -> None:
    if length > limits.MAX_UPLOAD_BYTES:
        megabytes = limits.MAX_UPLOAD_BYTES >> 20
        raise InputError(f"{name}: the file is above the studio's limit of {megabytes} MiB")

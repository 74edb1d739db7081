"""Lets processes that share a cache compile each kernel once between them."""

import os
import sys
import time
from contextlib import suppress
from pathlib import Path

if sys.platform != "win32":
    import fcntl

# A process that holds a claim for longer has probably been stopped, and compiling twice is safe.
_PATIENCE_SECONDS = 60.0


class Claimed(Exception):
    """Another process is compiling this kernel."""


class Claim:
    """The right to compile one file of the cache. Where files cannot be locked, all have it."""

    def __init__(self, target: Path, *, wait: bool) -> None:
        self._path, self._file = target.with_suffix(".claim"), -1
        if sys.platform == "win32":
            return
        deadline = time.monotonic() + _PATIENCE_SECONDS
        with suppress(OSError):
            self._file = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o600)
            while not self._locked() and time.monotonic() < deadline:
                if not wait:
                    os.close(self._file)
                    raise Claimed
                time.sleep(0.02)

    def _locked(self) -> bool:
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    def release(self) -> None:
        """Let the others go on."""
        if self._file >= 0:
            with suppress(OSError):
                self._path.unlink()
            with suppress(OSError):
                # Closing would not be enough once a forked child has the file too.
                fcntl.flock(self._file, fcntl.LOCK_UN)
            os.close(self._file)

"""Keeping LibRaw's complaints off the terminal. The same faults reach the caller as errors.

LibRaw prints from C, so the process's own descriptor has to be diverted. Whatever else is
written to it meanwhile, by other threads, is passed on afterwards.
"""

import os
import re
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO

_COMPLAINT = re.compile(
    rb"^.*(Unexpected end of file|data corrupted at|Corrupt JPEG data|Premature end of JPEG"
    rb"|Out of memory in|Invalid SOS parameters|Invalid JPEG file|libpng warning"
    rb"|\(EXR_ERR_).*\n?",
    re.M,
)
_lock = threading.Lock()
_users = 0
_diversion = ExitStack()

if hasattr(os, "register_at_fork"):
    # A child forked while another thread held the lock would never get it.
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


@contextmanager
def quiet_decoders() -> Iterator[None]:
    """Hold back standard error for this block. Several threads may be inside at once."""
    global _users
    with _lock:
        if _users == 0:
            # Without a descriptor to divert or room to divert it to, the noise is the lesser evil.
            with suppress(OSError):
                _diversion.enter_context(_diverted())
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _diversion.close()


def _scratch_file() -> IO[bytes]:
    if hasattr(os, "memfd_create"):
        return os.fdopen(os.memfd_create("camtwin"), "w+b")
    import tempfile

    return tempfile.TemporaryFile()


@contextmanager
def _diverted() -> Iterator[None]:
    with os.fdopen(os.dup(2), "wb", buffering=0) as original, _scratch_file() as held:
        try:
            os.dup2(held.fileno(), 2)
            yield
        finally:
            os.dup2(original.fileno(), 2)
            held.seek(0)
            with suppress(OSError):
                original.write(_COMPLAINT.sub(b"", held.read()))

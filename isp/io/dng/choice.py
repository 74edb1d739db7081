"""Choosing who reads a DNG."""

from isp.frame import RawFrame
from isp.io.dng.private import read_private
from isp.io.dng.reader import is_plain, read_dng, read_own_dng, suits_libraw
from isp.io.dng.structure import Dng


def read_any_dng(dng: Dng) -> RawFrame:
    """Return the frame of a DNG, whoever wrote it."""
    dng.check()
    notes: list[str] = []
    if record := read_private(dng, notes):
        return read_own_dng(dng, record, notes)
    if suits_libraw(dng) and not is_plain(dng):
        from isp.io.camera.reader import UnknownToLibRawError, read_with_libraw

        try:
            return read_with_libraw(dng.source, dng, notes)
        except UnknownToLibRawError:
            pass
    return read_dng(dng, notes)

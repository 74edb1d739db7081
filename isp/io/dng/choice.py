"""Choosing who reads a DNG, by what it holds. LibRaw gives only what its tags cannot."""

from isp.errors import InputError
from isp.frame import RawFrame
from isp.io.dng.private import read_private
from isp.io.dng.reader import read_dng, read_own_dng
from isp.io.dng.structure import Dng
from isp.io.tiff.tags import Tag
from isp.notes import Note

# The CFALayout of Fujifilm's Super CCD, and the only staggered one that LibRaw knows.
_SUPER_CCD = 2


def read_any_dng(dng: Dng) -> RawFrame:
    """Return the frame of a DNG, whoever wrote it."""
    dng.check()
    notes: list[str] = []
    if record := read_private(dng, notes):
        return read_own_dng(dng, record, notes)
    layout = dng.raw.integer(Tag.CFA_LAYOUT, 1)
    if layout == _SUPER_CCD and dng.cfa.is_bayer:
        from isp.io.camera.reader import read_with_libraw

        return read_with_libraw(dng.source, dng, notes)
    if layout > 1:
        raise dng.source.error("cannot read this DNG, whose pixels lie on a staggered grid")
    return _with_missing_color(dng, read_dng(dng, notes))


def _with_missing_color(dng: Dng, frame: RawFrame) -> RawFrame:
    """Fill in a matrix from LibRaw's list of cameras, and gains from the maker's own records."""
    wanted = ["color_matrix", "calibrations"] if frame.color_matrix is None else []
    wanted += ["white_balance"] if frame.white_balance is None else []
    if not wanted or not frame.shot.make or frame.cfa.colors != "RGB":
        return frame
    from isp.io.camera.reader import read_with_libraw

    try:
        theirs = read_with_libraw(dng.source, dng, [])
    except InputError:
        return frame
    if theirs.cfa.colors != "RGB":
        return frame
    frame = frame.replace(**{name: getattr(theirs, name) for name in wanted})
    if "color_matrix" in wanted and frame.color_matrix is not None:
        text = "The file has no usable colour matrix, so LibRaw's for this camera is used."
        return frame.replace(notes=(*frame.notes, Note(text, "assumed", "color_matrix")))
    return frame

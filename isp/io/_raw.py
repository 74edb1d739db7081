"""Opening any file of sensor counts: which reader a file needs is told by what it holds."""

from collections.abc import Iterator
from pathlib import PurePath
from typing import TYPE_CHECKING

from isp.errors import InputError
from isp.frame import RawFrame
from isp.io._formats import CAMERA_SUFFIXES, DUMP_SUFFIXES, PICTURE_SUFFIXES
from isp.io._overrides import overridden
from isp.io._source import Readable, Source, open_source
from isp.io.camera.containers import container_of, first_directory
from isp.io.dng.choice import read_any_dng
from isp.io.dng.structure import Dng
from isp.io.dumps.layout import DumpLayout, layout_of
from isp.io.dumps.placement import is_filled_by
from isp.io.tiff.tags import PHOTOMETRIC_CFA, Tag
from isp.limits import MAX_FILE_BYTES, MAX_PIXELS
from isp.notes import Note

if TYPE_CHECKING:
    from isp.io.dumps.reader import CountsFile

_CONTAINERS_OF_COUNTS = ("NPY", "PNM", "PNG", "SER", "FITS")


def read_raw(
    source: Readable,
    *,
    dump: DumpLayout | None = None,
    name: str | None = None,
    max_pixels: int = MAX_PIXELS,
) -> RawFrame:
    """Read a camera RAW file, a DNG, a sensor dump, FITS, SER, or a mosaic in a picture's format.

    Parameters
    ----------
    source
        A path, or a binary file, which is read from its present position and left open.
    dump
        The layout of a dump or mosaic, and which of its frames to read. Each field overrides what
        a name such as `x_1920x1080_12bit_bggr.raw` says. Camera files take only `cfa`, `black` and
        `white`.
    name
        The name to use in messages and for a dump's layout, in place of the source's own.
    max_pixels
        Larger frames are refused before they are decoded.

    Returns
    -------
    The frame. Its `notes` say what was missing or damaged, and what was assumed instead.
    """
    with open_source(source, name, max_pixels, any_length=True) as file:
        counts = _open_counts(file, dump)
        count, index = counts.count if counts else 1, dump.frame if dump else None
        if index is not None and index >= count:
            held = "one frame, number 0" if count == 1 else f"frames 0 to {count - 1:,}"
            raise file.error(f"there is no --frame {index}: it holds {held}")
        if counts is None:
            return _read_camera_file(file, dump)
        frame = counts.frame(index or 0)
    if index is None and count > 1:
        text = f"The file holds {count:,} frames, and only the first is read; choose with --frame."
        frame.notes += (Note(text, "dropped", "frames"),)
    return frame


def read_frames(
    source: Readable,
    *,
    dump: DumpLayout | None = None,
    name: str | None = None,
    max_pixels: int = MAX_PIXELS,
) -> Iterator[RawFrame]:
    """Yield each frame of a file, or only `dump.frame`. One is in memory at a time."""
    if dump is not None and dump.frame is not None:
        yield read_raw(source, dump=dump, name=name, max_pixels=max_pixels)
        return
    with open_source(source, name, max_pixels, any_length=True) as file:
        if counts := _open_counts(file, dump):
            yield from map(counts.frame, range(counts.count))
        else:
            yield _read_camera_file(file, dump)


def count_frames(
    source: Readable, *, dump: DumpLayout | None = None, name: str | None = None
) -> int:
    """Return how many frames a file holds, without reading them."""
    with open_source(source, name, MAX_PIXELS, any_length=True) as file:
        counts = _open_counts(file, dump)
        return counts.count if counts else 1


def _open_counts(file: Source, dump: DumpLayout | None) -> "CountsFile | None":
    """Open a dump or a container of counts; return None for what may be a camera's file."""
    container, layout = container_of(file), layout_of(file.name, dump)
    is_sized = layout.columns and not _is_named_otherwise(file)
    # A dump's first pixels may happen to spell a signature, and its header may be a whole JPEG.
    if (is_sized and is_filled_by(file, layout)) or (dump and dump.offset and container == "JPEG"):
        container = None
    elif container == "TIFF":
        if Dng.find(file) or not _is_plain_tiff(file):
            return None
    elif container is None:
        if not (is_sized or (dump and dump.columns)):
            return None
    elif container not in _CONTAINERS_OF_COUNTS:
        return None
    from isp.io.dumps.reader import CountsFile

    return CountsFile(file, container, dump)


def _read_camera_file(file: Source, dump: DumpLayout | None) -> RawFrame:
    if container_of(file) is None:
        frame = _read_unmarked(file, dump)
    else:
        file.check_length()
        dng = Dng.find(file)
        frame = read_any_dng(dng) if dng else _read_with_libraw(file)
    try:
        return frame if dump is None else overridden(frame, dump)
    except InputError as error:
        raise file.error(str(error)) from None


def _read_with_libraw(file: Source, *notes: Note) -> RawFrame:
    from isp.io.camera.reader import read_with_libraw

    return read_with_libraw(file, None, list(notes))


def _is_plain_tiff(file: Source) -> bool:
    """Whether a TIFF is a picture or a mosaic; a few cameras also call their RAW files .TIF."""
    root = first_directory(file)
    if root is None:
        return file.peek(0, 4) in (b"II+\0", b"MM\0+")
    if Tag.MAKE not in root:
        return True
    if PurePath(file.name).suffix.lower() in CAMERA_SUFFIXES:
        return False
    images = root.walk()
    is_marked_raw = any(image.integer(Tag.PHOTOMETRIC) == PHOTOMETRIC_CFA for image in images)
    is_whole_picture = root.integer(Tag.SUBFILE_TYPE) == 0 and Tag.PHOTOMETRIC in root
    return len(images) == 1 and is_whole_picture and not is_marked_raw


def _is_named_otherwise(file: Source) -> bool:
    return PurePath(file.name).suffix.lower() in CAMERA_SUFFIXES | PICTURE_SUFFIXES


def _read_unmarked(file: Source, dump: DumpLayout | None) -> RawFrame:
    """Read one of a few old cameras' files, which have no signature. A dump is refused."""
    from isp.io.camera.reader import UnknownToLibRawError, is_known_by_content
    from isp.io.dumps.advice import common_placements, no_size_error
    from isp.io.dumps.guessing import guess_placements

    suffix, layout = PurePath(file.name).suffix.lower(), layout_of(file.name, dump)
    if file.size <= MAX_FILE_BYTES:
        if suffix in CAMERA_SUFFIXES or is_known_by_content(file):
            return _read_with_libraw(file)
        # LibRaw knows some cameras by nothing but a file's length. A plain dump is the likelier.
        if dump is None and not common_placements(file.size):
            text = "LibRaw has told the camera from the file's length alone."
            try:
                return _read_with_libraw(file, Note(text, "assumed", "layout"))
            except UnknownToLibRawError:
                if suffix not in DUMP_SUFFIXES and not guess_placements(file, layout):
                    raise
    raise no_size_error(file, layout)

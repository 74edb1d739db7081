"""Opening any file of sensor counts: which reader a file needs is told by what it holds."""

from pathlib import PurePath

from isp.frame import RawFrame
from isp.io._formats import CAMERA_SUFFIXES, DUMP_SUFFIXES, PICTURE_SUFFIXES
from isp.io._source import Readable, Source, open_source
from isp.io.camera.containers import container_of, first_directory
from isp.io.dng.choice import read_any_dng
from isp.io.dng.structure import Dng
from isp.io.dumps.advice import common_sizes, no_size_error
from isp.io.dumps.layout import DumpLayout, layout_of
from isp.io.dumps.reader import is_filled_by, read_dump, read_mosaic
from isp.io.tiff.tags import PHOTOMETRIC_CFA, Tag
from isp.limits import MAX_PIXELS


def read_raw(
    source: Readable,
    *,
    dump: DumpLayout | None = None,
    name: str | None = None,
    max_pixels: int = MAX_PIXELS,
) -> RawFrame:
    """Read a camera RAW file, a DNG, a sensor dump, or a mosaic saved as PGM, TIFF, PNG or NPY.

    Parameters
    ----------
    source
        A path, or a binary file, which is read from its present position and left open.
    dump
        The layout of a dump or mosaic. Each field overrides what a name such as
        `x_1920x1080_12bit_bggr.raw` says. Camera files describe themselves and ignore it.
    name
        The name to use in messages and for a dump's layout, in place of the source's own.
    max_pixels
        Larger frames are refused before they are decoded.

    Returns
    -------
    The frame. Its `notes` say what was missing or damaged, and what was assumed instead.
    """
    with open_source(source, name, max_pixels) as file:
        container, layout = container_of(file), layout_of(file.name, dump)
        # A dump's first pixels may happen to spell a signature.
        if is_filled_by(file, layout) and not _is_named_otherwise(file):
            return read_dump(file, layout)
        if dng := Dng.find(file):
            frame = read_any_dng(dng)
        elif container in ("NPY", "PNM", "PNG") or (container == "TIFF" and _is_plain_tiff(file)):
            return read_mosaic(file, layout)
        elif container is None:
            return _read_unmarked(file, dump, layout)
        else:
            frame = _read_camera_file(file)
    if dump is not None and dump.model_dump(exclude_none=True):
        ignored = "This camera file describes itself, so the dump options are ignored."
        return frame.replace(notes=(*frame.notes, ignored))
    return frame


def _read_camera_file(file: Source, *notes: str) -> RawFrame:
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


def _read_unmarked(file: Source, dump: DumpLayout | None, layout: DumpLayout) -> RawFrame:
    """Read a file without a signature: a dump, or one of a few old cameras' files."""
    suffix = PurePath(file.name).suffix.lower()
    if (dump and dump.columns) or (layout.columns and not _is_named_otherwise(file)):
        return read_dump(file, layout)
    from isp.io.camera.reader import UnknownToLibRawError, is_known_by_content

    if suffix in CAMERA_SUFFIXES or is_known_by_content(file):
        return _read_camera_file(file)
    # LibRaw knows some cameras by nothing but a file's length. A plain dump is the likelier.
    if dump is None and not common_sizes(file.size):
        try:
            return _read_camera_file(
                file, "LibRaw has told the camera from the file's length alone."
            )
        except UnknownToLibRawError:
            if suffix not in DUMP_SUFFIXES:
                raise
    raise no_size_error(file)

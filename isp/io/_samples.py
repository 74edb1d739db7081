"""The numbers in an NPY, PNM, TIFF or PNG file as they are stored, for pictures and mosaics."""

import logging
import math
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from isp.errors import InputError
from isp.files import PathLike
from isp.io._source import Source, open_source
from isp.io.camera.containers import container_of
from isp.io.camera.stderr import quiet_decoders
from isp.limits import MAX_PIXELS

if TYPE_CHECKING:
    from tifffile import TiffPage

_MOST_PLANES = 5
_GAP = rb"(?:\s|#[^\r\n]*[\r\n])+"
_PNM_HEADER = re.compile(rb"P([2356])" + (_GAP + rb"(\d{1,9})") * 3 + rb"\s")

# Without a handler, these libraries' warnings would be printed beside our own message.
for _library in ("tifffile", "imagecodecs", "PIL"):
    logging.getLogger(_library).addHandler(logging.NullHandler())


def has_one_plane(path: PathLike) -> bool:
    """Whether a file's header says that it has one number for each pixel."""
    try:
        with open_source(path, None, MAX_PIXELS, any_length=True) as source:
            container = container_of(source)
            if container == "NPY":
                shape = npy_header(source)[0]
                return len(shape) < 3 or shape[-1] not in (2, 3, 4)
            if container == "TIFF":
                with tiff_page(source) as page:
                    return page.samplesperpixel == 1
            is_gray_png = container == "PNG" and source.peek(25, 1) == b"\0"
            return is_gray_png or source.peek(0, 2) in (b"P2", b"P5")
    except InputError:
        return False


def npy_header(source: Source) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Return an array's shape, whether it is in Fortran order, and its type; stop at its data."""
    with source.decoding("NPY file"):
        file = source.rewound()
        is_first = np.lib.format.read_magic(file) == (1, 0)
        read = (
            np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
        )
        return read(file)


def npy_samples(source: Source) -> np.ndarray:
    """Read a 2-D or 3-D array of numbers. Nothing is ever unpickled."""
    shape, is_fortran, dtype = npy_header(source)
    if dtype.kind not in "buif":
        raise source.error(f"the array must hold plain numbers, not {dtype}")
    if len(shape) not in (2, 3) or not 1 <= math.prod(shape[2:]) <= 4:
        raise source.error(f"the array must be (rows, columns) or (rows, columns, 3), not {shape}")
    source.check_size(*shape[:2])
    values = source.array(source.file.tell(), math.prod(shape) * dtype.itemsize).view(dtype)
    array = values.reshape(shape, order="F" if is_fortran else "C")
    return array.astype(dtype.newbyteorder("="), copy=False)


def pnm_samples(source: Source) -> tuple[np.ndarray, int]:
    """Read a PGM or PPM file, binary or text, with the largest value that its header allows."""
    header = _PNM_HEADER.match(source.peek(0, 65536))
    if header is None or not 0 < int(header[4]) < 65536:
        raise source.error("the header of the PGM or PPM file is damaged")
    kind, columns, rows, largest = map(int, header.groups())
    source.check_size(rows, columns)
    shape = (rows, columns, 3) if kind in (3, 6) else (rows, columns)
    count, dtype, start = math.prod(shape), np.dtype("u1" if largest < 256 else ">u2"), header.end()
    if kind in (2, 3):
        text = re.sub(rb"#.*", b"", source.peek(start, source.size))
        with source.decoding("PGM or PPM file"):
            values = np.array(text.split(maxsplit=count)[:count], np.int64).reshape(count)
    else:
        # A header written in text mode on Windows ends in two bytes.
        is_crlf = source.peek(start - 1, 2) == b"\r\n"
        start += is_crlf and source.size == start + 1 + count * dtype.itemsize
        values = source.array(start, count * dtype.itemsize).view(dtype)
    if not 0 <= values.min() <= values.max() <= largest:
        raise source.error(f"it holds values up to {values.max()}, but its header allows {largest}")
    return values.astype(dtype.newbyteorder("="), copy=False).reshape(shape), largest


def png_samples(source: Source) -> np.ndarray:
    """Read a PNG at its full depth; Pillow keeps only 8 bits of a colour."""
    import imagecodecs

    columns, rows = struct.unpack(">II", source.read(16, 8))
    source.check_size(rows, columns)
    with source.decoding("PNG file"), quiet_decoders():
        return imagecodecs.png_decode(source.rewound().read())


@contextmanager
def tiff_page(source: Source, offset: int | None = None) -> Iterator["TiffPage"]:
    """Open a TIFF's first image, or the one whose directory lies at `offset`."""
    import tifffile

    with source.decoding("file"), tifffile.TiffFile(source.rewound(), name="file.tif") as tiff:
        if offset is None:
            page = tiff.pages.first
        else:
            tiff.filehandle.seek(offset)
            page = tifffile.TiffPage(tiff, index=0)
        source.check_size(page.imagelength, page.imagewidth)
        if page.is_tiled:
            source.check_size(page.tilelength * page.tiledepth, page.tilewidth)
        if page.samplesperpixel > _MOST_PLANES or page.imagedepth != 1:
            raise source.error("the TIFF file holds a volume or a spectrum, not a picture")
        # tifffile would fill whatever is missing with zeros.
        pieces = list(zip(page.dataoffsets, page.databytecounts, strict=True))
        if len(pieces) < math.prod(page.chunked) or min(map(min, pieces)) < 1:
            raise source.error("the file is damaged: some of its strips or tiles are missing")
        source.require(max(map(sum, pieces)))
        yield page


def page_samples(page: "TiffPage") -> np.ndarray:
    """Decode an image as (rows, columns) or (rows, columns, samples)."""
    with quiet_decoders():
        planes = page.asarray(squeeze=False)[:, 0]
    samples = np.moveaxis(planes[..., 0], 0, -1) if len(planes) > 1 else planes[0]
    return samples[..., 0] if samples.shape[2] == 1 else samples

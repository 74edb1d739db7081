"""What the outer structure of a camera file reveals: its kind, its length and its EXIF."""

import re
import struct
from collections.abc import Iterator
from contextlib import suppress

from isp.errors import InputError
from isp.io._source import Source
from isp.io.tiff.directories import Directory
from isp.io.tiff.tags import Tag

_SIGNATURES = {
    "CR2": rb"II\*\0.{4}CR\x02",
    "ORF": rb"IIRO|IIRS|MMOR",
    "RW2": rb"IIU\0",
    "IIQ": rb"(.{8})?(IIII.waR|MMMMRaw)",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "CRW": rb"II.{4}HEAPCCDR",
    "CR3": rb".{4}ftypcrx ",
    "RAF": rb"FUJIFILMCCD-RAW",
    "MRW": rb"\0MRM",
    "X3F": rb"FOVb",
    "SER": rb"LUCAM-RECORDER",
    "FITS": rb"SIMPLE  = +T",
    "NPY": rb"\x93NUMPY",
    "PNM": rb"P[2356]\s+(#|\d+\s)",
    "PNG": rb"\x89PNG\r\n",
    "JPEG": rb"\xff\xd8\xff[\xc0-\xfe]",
}
_METADATA_BYTES = 2**18
_SHORTEST_DIRECTORY = 14
_PANASONIC_WIDTH, _PANASONIC_HEIGHT, _PANASONIC_FORMAT, _PANASONIC_OFFSET = 2, 3, 45, 280


def container_of(source: Source) -> str | None:
    """Name a file's format by its first bytes."""
    head = source.peek(0, 32)
    return next((name for name, mark in _SIGNATURES.items() if re.match(mark, head, re.S)), None)


def first_directory(source: Source) -> Directory | None:
    """Return the first TIFF directory, if there is one and it is intact."""
    with suppress(InputError):
        return Directory.first(source)
    return None


def declared_length(source: Source, *, without: Directory | None = None) -> int:
    """Return how long a camera file says that it is, or 0 if it does not say.

    The pixels of the image `without` are left out of account.
    """
    container = container_of(source)
    if container == "CR3":
        return max(_box_ends(source))
    if container == "RAF":
        places = struct.unpack(">6I", source.peek(84, 24).ljust(24, b"\0"))
        return max(108, *map(sum, zip(places[::2], places[1::2], strict=True)))
    root = first_directory(source)
    if root is None:
        header = source.peek(0, 8).ljust(8, b"\0")
        layout = {b"II*\0": "<4xI", b"MM\0*": ">4xI"}.get(header[:4])
        return struct.unpack(layout, header)[0] + _SHORTEST_DIRECTORY if layout else 0
    images = root.walk()
    ends = [0, *(offset for item in images for offset in item.integers(Tag.SUB_IFDS))]
    ends += [_pixel_end(item) for item in images if not without or item.offset != without.offset]
    if container == "RW2" and root.integer(_PANASONIC_FORMAT) < 8:
        # Older files give no true length, but their tightest packing is 14 pixels in 16 bytes.
        pixels = root.integer(_PANASONIC_WIDTH) * root.integer(_PANASONIC_HEIGHT)
        ends.append(root.integer(_PANASONIC_OFFSET) + pixels * 16 // 14)
    return max(ends)


def segments(directory: Directory) -> list[tuple[int, int]]:
    """Return the offset and length of each strip or tile of an image."""
    is_tiled = Tag.TILE_OFFSETS in directory
    offsets = directory.integers(Tag.TILE_OFFSETS if is_tiled else Tag.STRIP_OFFSETS)
    lengths = directory.integers(Tag.TILE_BYTES if is_tiled else Tag.STRIP_BYTES)
    return list(zip(offsets, lengths or [0] * len(offsets), strict=False))


def _pixel_end(directory: Directory) -> int:
    """Return the offset at which an image's data ends."""
    unused = 2**32 - 1
    return max((start + size for start, size in segments(directory) if start != unused), default=0)


def _box_ends(source: Source) -> Iterator[int]:
    end = 0
    for _ in range(256):
        header = source.peek(end, 16).ljust(16, b"\0")
        size, _, long_size = struct.unpack(">I4sQ", header)
        end += long_size if size == 1 else size
        yield end
        if size == 0:
            return


def exif_directories(source: Source) -> tuple[Directory | None, Directory | None, Directory | None]:
    """Return a camera file's main, EXIF and GPS directories, wherever its format keeps them."""
    container = container_of(source)
    if container == "CR3":
        head = source.peek(0, _METADATA_BYTES)
        return _after(head, b"CMT1"), _after(head, b"CMT2"), _after(head, b"CMT4")
    if container == "RAF":
        preview = source.peek(int.from_bytes(source.peek(84, 4)), _METADATA_BYTES)
        root = _after(preview, b"Exif\0\0")
    elif container == "MRW":
        root = _after(source.peek(0, _METADATA_BYTES), b"\0TTW", 4)
    else:
        root = first_directory(source)
    if root is None:
        return None, None, None
    exif, gps = (next(iter(root.children(code)), None) for code in (Tag.EXIF, Tag.GPS))
    return root, exif, gps


def _after(data: bytes, marker: bytes, gap: int = 0) -> Directory | None:
    return first_directory(Source.of(data.partition(marker)[2][gap:]))


def ciff_camera(source: Source) -> tuple[str, str]:
    """Return the make and model of a Canon CRW file, which has no EXIF."""
    tail = source.peek(max(source.size - _METADATA_BYTES, 0), _METADATA_BYTES)
    match = re.search(rb"(Canon)\0(Canon [ -~]{1,40})\0", tail)
    return (match[1].decode(), match[2].decode().strip()) if match else ("", "")

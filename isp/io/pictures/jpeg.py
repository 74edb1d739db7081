"""JPEG encoding on all cores.

A JPEG may restart its entropy coding at fixed intervals. Bands of one height, encoded apart with
the standard tables, therefore join into one ordinary file with the pixels of a single pass.
"""

import struct

import imagecodecs
import numpy as np

from isp.engine.threads import for_strips
from isp.errors import OutputError
from isp.io._source import Parts
from isp.io.pictures.pixels import as_bytes
from isp.io.pictures.ycbcr import SUBSAMPLINGS

_LONGEST_SIDE = 65500
_FRAME, _SCAN, _RESTART_INTERVAL, _FIRST_RESTART = 0xC0, 0xDA, 0xDD, 0xD0
_JFIF, _EXIF, _ICC = 0xE0, 0xE1, 0xE2


def jpeg_parts(
    picture: np.ndarray, quality: int, subsampling: str, exif: bytes, profile: bytes
) -> Parts:
    """Return a baseline JPEG. Its bytes do not depend on the number of threads."""
    rows, columns = picture.shape[:2]
    if max(rows, columns) > _LONGEST_SIDE:
        raise OutputError(f"a JPEG is at most {_LONGEST_SIDE:,} pixels a side; use PNG or TIFF")
    down, across = SUBSAMPLINGS[subsampling] if picture.ndim == 3 else (1, 1)
    units_across = -(-columns // (8 * across))
    units_down = min(32, 65535 // units_across)
    height = 8 * down * units_down
    options = {"subsampling": subsampling.replace(":", "")} if picture.ndim == 3 else {}
    bands: dict[int, bytes] = {}

    def encode(start: int, end: int) -> None:
        band = as_bytes(picture[start:end])
        bands[start] = imagecodecs.jpeg8_encode(band, quality, optimize=False, **options)

    for_strips(encode, rows, height=height)
    parts: Parts = [b"\xff\xd8"]
    *tables, (_, scan) = _header(bands[0])
    parts += [_segment(marker, body) for marker, body in tables if marker == _JFIF]
    parts += [_segment(_EXIF, b"Exif\0\0" + exif), _segment(_ICC, b"ICC_PROFILE\0\1\1" + profile)]
    for marker, body in tables:
        if marker != _JFIF:
            whole = body[:1] + struct.pack(">H", rows) + body[3:] if marker == _FRAME else body
            parts.append(_segment(marker, whole))
    if len(bands) > 1:
        parts.append(_segment(_RESTART_INTERVAL, struct.pack(">H", units_across * units_down)))
    parts.append(_segment(_SCAN, scan))
    skipped = 2 + sum(4 + len(body) for _, body in _header(bands[0]))
    for index, start in enumerate(sorted(bands)):
        parts += [memoryview(bands[start])[skipped:-2], bytes([0xFF, _FIRST_RESTART + index % 8])]
    parts[-1] = b"\xff\xd9"
    return parts


def _header(jpeg: bytes) -> list[tuple[int, bytes]]:
    """Return the marker and body of each segment up to the start of the scan."""
    found: list[tuple[int, bytes]] = []
    place = 2
    while not found or found[-1][0] != _SCAN:
        marker, length = struct.unpack_from(">xBH", jpeg, place)
        found.append((marker, jpeg[place + 4 : place + 2 + length]))
        place += 2 + length
    return found


def _segment(marker: int, body: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body

"""TIFF directories, read and written with their types intact.

tifffile decodes compressed pixels for us, but it neither writes EXIF directories nor opens every
maker's variant of the header, and importing it costs more than reading a plain DNG.
"""

import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import IntEnum
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from isp.errors import InputError, OutputError
from isp.io._source import Parts, Source
from isp.io.tiff.tags import Tag

_MOST_DIRECTORIES = 64
_MOST_ENTRIES = 1024
_LONGEST_VALUE = 64 * 2**20
# Classic TIFF, Panasonic RW2, and Olympus's two.
_MAGIC_NUMBERS = (42, 0x55, 0x4F52, 0x5352)


class Kind(IntEnum):
    """The type of a tag's values."""

    BYTE = 1
    ASCII = 2
    SHORT = 3
    LONG = 4
    RATIONAL = 5
    SBYTE = 6
    UNDEFINED = 7
    SSHORT = 8
    SLONG = 9
    SRATIONAL = 10
    FLOAT = 11
    DOUBLE = 12
    IFD = 13

    @property
    def dtype(self) -> str:
        """The NumPy type of one word, without its byte order."""
        words = ("u1", "u1", "u2", "u4", "u4", "i1", "u1", "i2", "i4", "i4", "f4", "f8", "u4")
        return words[self - 1]

    @property
    def words(self) -> int:
        """How many words make one value."""
        return 2 if self in (Kind.RATIONAL, Kind.SRATIONAL) else 1


@dataclass(frozen=True, eq=False)
class Value:
    """A tag's type and its words; a fraction has two."""

    kind: Kind
    words: np.ndarray

    @classmethod
    def of(cls, kind: Kind, numbers: ArrayLike) -> "Value":
        """Encode numbers, or for the byte types, bytes."""
        if isinstance(numbers, bytes):
            return cls(kind, np.frombuffer(numbers, np.uint8))
        flat = np.ravel(numbers)
        if kind.words == 2:
            flat = np.ravel([_fraction(number, kind) for number in flat.tolist()])
        return cls(kind, flat.astype(kind.dtype))

    @classmethod
    def text(cls, text: str) -> "Value":
        """Encode a string."""
        return cls.of(Kind.ASCII, text.encode(errors="replace") + b"\0")


def _fraction(number: float, kind: Kind) -> tuple[int, int]:
    # Two 31-bit words hold about as much as a double, so numbers come back as they were.
    largest = 2**31 - 1
    number = min(max(number, 0 if kind == Kind.RATIONAL else -largest), largest)
    best = Fraction(number).limit_denominator(max(1, int(largest / (abs(number) + 1))))
    return best.numerator, best.denominator


class Directory:
    """One image file directory. Values are read on demand, and a damaged one reads as absent."""

    def __init__(self, source: Source, offset: int, order: str) -> None:
        self.source, self.offset, self.order = source, offset, order
        (count,) = struct.unpack(order + "H", source.read(offset, 2))
        if not 0 < count <= _MOST_ENTRIES:
            raise source.error(f"the file is damaged: a directory claims {count} tags")
        table = source.read(offset + 2, 12 * count)
        self._entries: dict[int, tuple[Kind, int, int]] = {}
        for index, (code, kind, length, place) in enumerate(
            struct.iter_unpack(order + "HHII", table)
        ):
            if Kind.BYTE <= kind <= Kind.IFD and length:
                size = length * Kind(kind).words * int(Kind(kind).dtype[1])
                start = place if size > 4 else offset + 10 + 12 * index
                self._entries.setdefault(code, (Kind(kind), start, size))
        link = source.peek(offset + 2 + 12 * count, 4).ljust(4, b"\0")
        (self.next_offset,) = struct.unpack(order + "I", link)

    @classmethod
    def first(cls, source: Source) -> "Directory | None":
        """Return a file's first directory, or None if the file is no kind of TIFF."""
        header = source.peek(0, 8)
        order = {b"II": "<", b"MM": ">"}.get(header[:2])
        if order is None or len(header) < 8:
            return None
        magic, offset = struct.unpack(order + "HI", header[2:])
        return cls(source, offset, order) if magic in _MAGIC_NUMBERS else None

    def __contains__(self, code: int) -> bool:
        return code in self._entries

    def __iter__(self) -> Iterator[int]:
        return iter(self._entries)

    def span(self, code: int) -> tuple[int, int]:
        """Return the offset and the length in bytes of a tag's values."""
        return self._entries[code][1:]

    def value(self, code: int) -> Value | None:
        """Return a tag as it is stored."""
        if code not in self._entries:
            return None
        kind, start, size = self._entries[code]
        if size > _LONGEST_VALUE or start + size > self.source.size:
            return None
        return Value(kind, np.frombuffer(self.source.read(start, size), self.order + kind.dtype))

    def numbers(self, code: int) -> np.ndarray:
        """Return a tag as float64: empty if it is absent, and NaN where it is no number."""
        value = self.value(code)
        if value is None:
            return np.empty(0)
        with np.errstate(all="ignore"):
            words = value.words.astype(np.float64)
            numbers = words[::2] / words[1::2] if value.kind.words == 2 else words
        return np.where(np.abs(numbers) <= 2.0**32, numbers, np.nan)

    def number(self, code: int) -> float | None:
        """Return a tag's first number."""
        numbers = self.numbers(code)
        return float(numbers[0]) if numbers.size and np.isfinite(numbers[0]) else None

    def integers(self, code: int) -> list[int]:
        """Return a tag's whole numbers; none if any is negative or no number."""
        numbers = self.numbers(code)
        return numbers.astype(np.int64).tolist() if (numbers >= 0).all() else []

    def integer(self, code: int, default: int = 0) -> int:
        """Return a tag's first whole number."""
        number = self.number(code)
        return default if number is None or number < 0 else int(number)

    def data(self, code: int) -> bytes:
        """Return a tag's bytes."""
        value = self.value(code)
        return b"" if value is None else value.words.tobytes()

    def text(self, code: int) -> str:
        """Return a tag's first string."""
        return self.data(code).split(b"\0")[0].decode(errors="replace").strip()

    def children(self, code: int) -> list["Directory"]:
        """Return the intact directories that a tag points to."""
        return self._at(self.integers(code)[:_MOST_DIRECTORIES])

    def walk(self) -> list["Directory"]:
        """Return this directory and every image directory that it leads to."""
        found: dict[int, Directory] = {}
        queue = [self]
        while queue and len(found) < _MOST_DIRECTORIES:
            directory = queue.pop(0)
            if directory.offset not in found:
                found[directory.offset] = directory
                queue += directory.children(Tag.SUB_IFDS) + self._at([directory.next_offset])
        return list(found.values())

    def _at(self, offsets: list[int]) -> list["Directory"]:
        found = []
        for offset in offsets:
            try:
                found += [Directory(self.source, offset, self.order)] if offset else []
            except InputError:
                continue
        return found


# A directory to write: a tag holds values, a further directory, or pixels that it points to.
Fields = Mapping[int, "Value | Fields | np.ndarray"]


def image_fields(pixels: np.ndarray, photometric: int) -> dict[int, Value | np.ndarray]:
    """Return the tags that describe and hold an uncompressed image in one strip."""
    planes = pixels.shape[2] if pixels.ndim == 3 else 1
    fields: dict[int, Value | np.ndarray] = {
        Tag.WIDTH: Value.of(Kind.LONG, pixels.shape[1]),
        Tag.HEIGHT: Value.of(Kind.LONG, pixels.shape[0]),
        Tag.BITS: Value.of(Kind.SHORT, [8 * pixels.itemsize] * planes),
        Tag.COMPRESSION: Value.of(Kind.SHORT, 1),
        Tag.PHOTOMETRIC: Value.of(Kind.SHORT, photometric),
        Tag.STRIP_OFFSETS: np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("<")),
        Tag.SAMPLES: Value.of(Kind.SHORT, planes),
        Tag.ROWS_PER_STRIP: Value.of(Kind.LONG, pixels.shape[0]),
        Tag.STRIP_BYTES: Value.of(Kind.LONG, pixels.nbytes),
        Tag.PLANAR: Value.of(Kind.SHORT, 1),
    }
    if pixels.dtype.kind == "f":
        fields[Tag.SAMPLE_FORMAT] = Value.of(Kind.SHORT, [3] * planes)
    return fields


def tiff_parts(fields: Fields) -> Parts:
    """Lay out a little-endian TIFF as pieces to write in turn; pixels come last, uncopied."""
    head = bytearray(b"II*\0\x08\0\0\0")
    images: list[tuple[int, np.ndarray]] = []
    _append_directory(head, fields, images)
    head += bytes(-len(head) % 16)
    parts: Parts = []
    end = len(head)
    for place, pixels in images:
        if end + pixels.nbytes >= 2**32:
            raise OutputError("the picture is too large for a TIFF or DNG file, which holds 4 GiB")
        struct.pack_into("<I", head, place, end)
        parts += [pixels.reshape(-1).view(np.uint8).data, bytes(-pixels.nbytes % 4)]
        end += pixels.nbytes + -pixels.nbytes % 4
    return [bytes(head), *parts]


def _append_directory(out: bytearray, fields: Fields, images: list[tuple[int, np.ndarray]]) -> None:
    start = len(out)
    out += struct.pack("<H", len(fields)) + bytes(12 * len(fields) + 4)
    for index, (code, item) in enumerate(sorted(fields.items())):
        place = start + 2 + 12 * index
        out += bytes(len(out) % 2)
        struct.pack_into("<HHII", out, place, code, Kind.LONG, 1, len(out))
        if isinstance(item, np.ndarray):
            images.append((place + 8, item))
        elif isinstance(item, Value):
            data = item.words.astype("<" + item.kind.dtype).tobytes()
            struct.pack_into("<HI", out, place + 2, item.kind, item.words.size // item.kind.words)
            if len(data) <= 4:
                out[place + 8 : place + 12] = data.ljust(4, b"\0")
            else:
                out += data
        else:
            _append_directory(out, item, images)

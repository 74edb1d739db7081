"""The structure of a DNG: where its counts lie, and in which pattern and range."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isp.cfa import COLOR_LETTERS, MAX_PERIOD, Cfa
from isp.errors import SettingError
from isp.io._assemble import cfa_of
from isp.io._source import Source
from isp.io.camera.containers import declared_length, first_directory, segments
from isp.io.tiff.directories import Directory
from isp.io.tiff.tags import PHOTOMETRIC_CFA, PHOTOMETRIC_LINEAR_RAW, PLANE_COLORS, Tag
from isp.metadata import Box

UNCOMPRESSED, LOSSLESS_JPEG, DEFLATE, LOSSY_JPEG, JPEG_XL = 1, 7, 8, 34892, 52546
_VC5 = 9
_ESSENTIAL_TAGS = (
    Tag.BITS, Tag.STRIP_OFFSETS, Tag.STRIP_BYTES, Tag.TILE_OFFSETS, Tag.TILE_BYTES,
    Tag.CFA_PATTERN, Tag.LINEARIZATION,
)  # fmt: skip


def raw_images(root: Directory) -> list[Directory]:
    """Return the directories that hold counts, reduced copies included."""
    kinds = (PHOTOMETRIC_CFA, PHOTOMETRIC_LINEAR_RAW)
    return [item for item in root.walk() if item.integer(Tag.PHOTOMETRIC) in kinds]


@dataclass(frozen=True)
class Dng:
    """A DNG's main directory, and the one that holds its counts."""

    source: Source
    root: Directory
    raw: Directory
    known_order: list[int] | None = None

    @classmethod
    def find(cls, source: Source) -> "Dng | None":
        """Return a file's structure if it is a DNG, whatever its name."""
        root = first_directory(source)
        if root is None or Tag.DNG_VERSION not in root:
            return None
        images = raw_images(root)
        if not images:
            source.require(declared_length(source))
            raise source.error("the DNG is damaged: it holds no raw image")
        return cls(source, root, min(images, key=lambda item: item.integer(Tag.SUBFILE_TYPE)))

    def check(self) -> None:
        """Refuse a file whose counts are cut off, too many, or stored in a way that we lack."""
        source = self.source
        source.check_size(*self.shape)
        for code in _ESSENTIAL_TAGS:
            source.require(sum(self.raw.span(code)) if code in self.raw else 0)
        # Some writers overstate a plain strip, whose true length follows from its size.
        is_one_strip = self.compression == UNCOMPRESSED and len(segments(self.raw)) == 1
        source.require(declared_length(source, without=self.raw if is_one_strip else None))
        if self.compression == _VC5:
            raise source.error(
                "its pixels have GoPro's VC-5 compression, which neither LibRaw nor tifffile "
                "decodes; convert it to a plain DNG with gpr_tools or Adobe DNG Converter"
            )
        if self.compression not in (UNCOMPRESSED, LOSSLESS_JPEG, DEFLATE, LOSSY_JPEG, JPEG_XL):
            raise source.error(f"the DNG has an unknown compression, number {self.compression}")
        if not (1 <= self.samples <= 4 and 8 <= self.bits <= 32):
            raise source.error(f"cannot read a DNG of {self.samples} samples of {self.bits} bits")
        pieces = segments(self.raw)
        if not pieces or min(start for start, _ in pieces) < 8:
            raise source.error("the DNG is damaged: it does not say where its pixels are")
        if self.compression == UNCOMPRESSED:
            needed = self.shape[0] * self.shape[1] * self.samples * self.bits // 8
            source.require(min(start for start, _ in pieces) + needed)

    def holder(self, code: int) -> Directory:
        """Return the directory to read a tag from; writers disagree on where each belongs."""
        return self.raw if code in self.raw else self.root

    def numbers(self, code: int) -> np.ndarray:
        """Return a tag of either directory."""
        return self.holder(code).numbers(code)

    @property
    def shape(self) -> tuple[int, int]:
        """The stored rows and columns, margins included."""
        return self.raw.integer(Tag.HEIGHT), self.raw.integer(Tag.WIDTH)

    @property
    def samples(self) -> int:
        return self.raw.integer(Tag.SAMPLES, 1)

    @property
    def planes(self) -> int:
        """The samples that are colours; a second of two is another exposure of the same pixel."""
        return self.samples if self.samples > 2 else 1

    @property
    def pixel_aspect(self) -> float:
        """A pixel's width over its height."""
        scale = self.numbers(Tag.DEFAULT_SCALE)
        return float(scale[0] / scale[1]) if scale.size == 2 and scale.min() > 0 else 1.0

    @property
    def bits(self) -> int:
        return self.raw.integer(Tag.BITS)

    @property
    def compression(self) -> int:
        return self.raw.integer(Tag.COMPRESSION) or UNCOMPRESSED

    @property
    def is_float(self) -> bool:
        return self.raw.integer(Tag.SAMPLE_FORMAT) == 3

    @property
    def interleave(self) -> tuple[int, int]:
        """Into how many fields the rows and the columns are sorted."""
        down, across = (
            self.raw.integer(tag) for tag in (Tag.ROW_INTERLEAVE, Tag.COLUMN_INTERLEAVE)
        )
        return min(down or 1, self.shape[0]), min(across or 1, self.shape[1])

    @cached_property
    def stated_area(self) -> Box | None:
        """The ActiveArea tag, if it lies inside the image."""
        edges = self.raw.integers(Tag.ACTIVE_AREA)
        if len(edges) != 4:
            return None
        top, left, bottom, right = edges
        fits = top < bottom <= self.shape[0] and left < right <= self.shape[1]
        return Box(top, left, bottom - top, right - left) if fits else None

    @property
    def active(self) -> Box:
        """The light-sensitive part of the stored image."""
        return self.stated_area or Box(0, 0, *self.shape)

    @cached_property
    def pattern(self) -> np.ndarray | None:
        """The CFAPattern as a 2-D array of letters, or None if every pixel has every colour."""
        is_mosaic = self.raw.integer(Tag.PHOTOMETRIC) == PHOTOMETRIC_CFA and self.samples <= 2
        if not is_mosaic or Tag.CFA_PATTERN not in self.holder(Tag.CFA_PATTERN):
            return None
        period = self.holder(Tag.CFA_PERIOD).integers(Tag.CFA_PERIOD) or [2, 2]
        codes = self.holder(Tag.CFA_PATTERN).integers(Tag.CFA_PATTERN)
        is_sized = len(period) == 2 and max(period) <= MAX_PERIOD
        if not (is_sized and 0 < len(codes) == period[0] * period[1] and max(codes) < 7):
            raise self.source.error("the DNG is damaged: its colour pattern makes no sense")
        return np.array([PLANE_COLORS[code] for code in codes]).reshape(period)

    @cached_property
    def cfa(self) -> Cfa:
        """The pattern at the top left of the active area."""
        try:
            if self.pattern is not None:
                return cfa_of(self.pattern)
            if self.samples <= 2:
                return Cfa.parse("mono")
            letters = self._stated_planes if len(self._stated_planes) == self.samples else "RGB"
            return Cfa("".join(letter for letter in COLOR_LETTERS if letter in letters), ())
        except SettingError as error:
            raise self.source.error(f"cannot use the DNG's colours: {error}") from None

    @property
    def _stated_planes(self) -> str:
        codes = self.holder(Tag.CFA_PLANE_COLOR).integers(Tag.CFA_PLANE_COLOR)
        return "".join(PLANE_COLORS[code] for code in codes[:4] if code < len(PLANE_COLORS))

    @cached_property
    def order(self) -> list[int]:
        """For each colour of `cfa`, its place in the file's matrices and gains."""
        colors, stated = self.cfa.colors, self._stated_planes
        planes = stated if sorted(stated) == sorted(colors) else colors
        return self.known_order or [planes.index(letter) for letter in colors]

    @cached_property
    def black(self) -> np.ndarray | None:
        """The (rows, columns, samples) tile of black levels, or None if the tag is damaged."""
        levels = self.numbers(Tag.BLACK_LEVEL)
        period = self.holder(Tag.BLACK_PERIOD).integers(Tag.BLACK_PERIOD) or [1, 1]
        if Tag.BLACK_LEVEL not in self.holder(Tag.BLACK_LEVEL):
            levels = np.zeros(1)
        if not levels.size or not np.isfinite(levels).all():
            return None
        if len(period) == 2 and levels.size == period[0] * period[1] * self.samples:
            return levels.reshape(*period, self.samples)
        return np.full((1, 1, self.samples), levels[0]) if levels.min() == levels.max() else None

    @property
    def whites(self) -> np.ndarray:
        """Each plane's count of full scale, after linearisation."""
        stated = self.numbers(Tag.WHITE_LEVEL)[: self.planes]
        if stated.size and np.isfinite(stated).all():
            return stated if stated.size == self.planes else np.full(self.planes, stated[0])
        table = self.raw.integers(Tag.LINEARIZATION)
        return np.full(self.planes, 1.0 if self.is_float else max(table, default=2**self.bits - 1))

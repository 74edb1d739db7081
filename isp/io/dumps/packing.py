"""How samples lie in a dump's bytes."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from isp.io.dumps.pisp import decompress

PACKED_BITS = {"mipi": (10, 12, 14), "lsb": (10, 12, 14), "gige": (12, 10), "pisp": (16,)}


@dataclass(frozen=True)
class Storage:
    """One way to store samples. Without packing, `bits` is the size of a word."""

    packing: str
    bits: int
    byte_order: str = "little"

    @property
    def group(self) -> tuple[int, int]:
        """The fewest pixels that fill whole bytes, and those bytes."""
        if self.packing in ("gige", "pisp"):
            return (2, 3) if self.packing == "gige" else (8, 8)
        pixels = 8 // math.gcd(self.bits, 8)
        return pixels, pixels * self.bits // 8

    @property
    def fields(self) -> dict[str, Any]:
        """What a `DumpLayout` has to state for this storage."""
        if self.packing != "none":
            return {"bits": self.bits, "packing": self.packing}
        order = {"byte_order": "big"} if self.byte_order == "big" else {}
        return {"packing": "none", "word_bits": self.bits, **order}

    def row_bytes(self, columns: int) -> int:
        """Return the bytes of one row without its padding."""
        pixels, size = self.group
        return (
            -(-columns * self.bits // 8) if self.packing == "lsb" else -(-columns // pixels) * size
        )

    def columns_in(self, length: int) -> int:
        """Return how many pixels fit into so many bytes."""
        pixels, size = self.group
        return length * 8 // self.bits if self.packing == "lsb" else length // size * pixels

    def unpack(self, lines: np.ndarray, columns: int) -> np.ndarray:
        """Turn (rows, bytes) into (rows, columns) of unsigned integers."""
        lines = lines[:, : self.row_bytes(columns)]
        if self.packing == "none" and self.bits != 24:
            kind = np.dtype(f"u{self.bits // 8}")
            words = np.ascontiguousarray(lines).view(
                kind.newbyteorder(">" if self.byte_order == "big" else "<")
            )
            return words.astype(kind, copy=False)
        size = self.group[1]
        if lines.shape[1] % size:
            lines = np.pad(lines, [(0, 0), (0, -lines.shape[1] % size)])
        groups = lines.reshape(len(lines), -1, size)
        if self.packing == "none":
            ordered = groups[..., ::-1] if self.byte_order == "big" else groups
            return _number(ordered)
        return _UNPACKERS[self.packing](groups, self.bits).reshape(len(lines), -1)[:, :columns]


# The likelier come first, which decides where the data cannot.
STORAGES = (
    Storage("none", 16),
    Storage("none", 8),
    *(Storage("mipi", bits) for bits in PACKED_BITS["mipi"]),
    Storage("none", 16, "big"),
    *(Storage(packing, bits) for packing in ("lsb", "gige") for bits in PACKED_BITS[packing]),
    Storage("pisp", 16),
    Storage("none", 32),
    Storage("none", 32, "big"),
    Storage("none", 24),
)


def _number(groups: np.ndarray) -> np.ndarray:
    """Read the last axis, of up to four bytes, as one little-endian number."""
    number = groups[..., 0].astype(np.uint32)
    for index in range(1, groups.shape[-1]):
        number |= groups[..., index].astype(np.uint32) << 8 * index
    return number


def _mipi(groups: np.ndarray, bits: int) -> np.ndarray:
    """MIPI CSI-2: each pixel's top eight bits, then their other bits, the first pixel's lowest."""
    pixels, spare = groups.shape[-1] * 8 // bits, bits - 8
    rest = _number(groups[..., pixels:]) if bits == 14 else groups[..., pixels]
    samples = np.empty((*groups.shape[:2], pixels), np.uint16)
    for pixel in range(pixels):
        low = (rest >> spare * pixel) & (2**spare - 1)
        samples[..., pixel] = groups[..., pixel].astype(np.uint16) << spare | low
    return samples


def _lsb(groups: np.ndarray, bits: int) -> np.ndarray:
    """GenICam's "p" formats and Rockchip's compact RAW: one stream of bits, the lowest first."""
    samples = np.empty((*groups.shape[:2], groups.shape[-1] * 8 // bits), np.uint16)
    for pixel in range(samples.shape[-1]):
        first, shift = divmod(pixel * bits, 8)
        end = -(-(pixel + 1) * bits // 8)
        samples[..., pixel] = (_number(groups[..., first:end]) >> shift) & (2**bits - 1)
    return samples


def _gige(groups: np.ndarray, bits: int) -> np.ndarray:
    """GigE Vision's "Packed": two pixels' top eight bits lie around a byte with their others."""
    spare = bits - 8
    low = np.stack([groups[..., 1], groups[..., 1] >> 4], axis=-1) & (2**spare - 1)
    return groups[..., ::2].astype(np.uint16) << spare | low


_UNPACKERS = {
    "mipi": _mipi,
    "lsb": _lsb,
    "gige": _gige,
    "pisp": lambda groups, _: decompress(groups),
}

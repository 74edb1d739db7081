"""How samples lie in a dump's bytes."""

import numpy as np

# MIPI CSI-2: for each depth, the pixels in a group and the bytes that they take.
MIPI_GROUPS = {10: (4, 5), 12: (2, 3), 14: (4, 7)}


def row_bytes(columns: int, bits: int, *, is_packed: bool) -> int:
    """Return the bytes of one row without its padding."""
    if is_packed and bits in MIPI_GROUPS:
        pixels, size = MIPI_GROUPS[bits]
        return -(-columns // pixels) * size
    return columns * (1 if bits == 8 else 2)


def unpack_mipi(rows: np.ndarray, columns: int, bits: int) -> np.ndarray:
    """Return uint16 samples from (rows, bytes) of RAW10, RAW12 or RAW14.

    A group starts with each pixel's top eight bits. Their remaining bits follow as one
    little-endian number, in which the first pixel's are the lowest.
    """
    pixels, size = MIPI_GROUPS[bits]
    groups, spare = rows.reshape(len(rows), -1, size), bits - 8
    rest: np.ndarray = groups[..., pixels].astype(np.uint32 if bits == 14 else np.uint8)
    for index in range(1, size - pixels):
        rest |= groups[..., pixels + index].astype(np.uint32) << 8 * index
    samples = np.empty((*groups.shape[:2], pixels), np.uint16)
    for pixel in range(pixels):
        low = (rest >> spare * pixel) & (2**spare - 1)
        samples[..., pixel] = groups[..., pixel].astype(np.uint16) << spare | low
    return samples.reshape(len(rows), -1)[:, :columns]

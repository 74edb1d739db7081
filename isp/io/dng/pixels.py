"""Decoding a DNG's stored image."""

import numpy as np

from isp.io._samples import page_samples, tiff_page
from isp.io.camera.containers import segments
from isp.io.dng.structure import LOSSLESS_JPEG, UNCOMPRESSED, Dng
from isp.io.tiff.tags import Tag
from isp.notes import Note

_LIBRAW_SMALLEST_SIDE = 22


def linearized_counts(dng: Dng, notes: list[str]) -> np.ndarray:
    """Return `stored_counts` after the file's LinearizationTable."""
    if _suits_libraw(dng):
        from isp.io.camera.reader import unpack_with_libraw

        # LibRaw applies the table while it unpacks.
        if (unpacked := unpack_with_libraw(dng)) is not None:
            return unpacked
    stored = stored_counts(dng, notes)
    table = np.array(dng.raw.integers(Tag.LINEARIZATION)).clip(0, 65535).astype(np.uint16)
    return np.take(table, stored, mode="clip") if table.size and not dng.is_float else stored


def _suits_libraw(dng: Dng) -> bool:
    """Whether the pixels are packed or lossless JPEG, where LibRaw knows cameras' deviations."""
    is_packed = dng.compression == UNCOMPRESSED and dng.bits not in (8, 16)
    is_chunky_rgb = dng.samples == 3 and dng.raw.integer(Tag.PLANAR, 1) == 1
    return (
        (is_packed or dng.compression == LOSSLESS_JPEG)
        and (dng.samples == 1 or is_chunky_rgb)
        and dng.interleave == (1, 1)
        and dng.bits <= 16
        and not dng.is_float
        and min(dng.active[2:]) >= _LIBRAW_SMALLEST_SIDE
    )


def stored_counts(dng: Dng, notes: list[str]) -> np.ndarray:
    """Return the whole stored image as (rows, columns), or with a third axis for its colours."""
    stored = _plain_counts(dng)
    if stored is None:
        with tiff_page(dng.source, dng.raw.offset) as page:
            stored = page_samples(page)
    if stored.size != dng.shape[0] * dng.shape[1] * dng.samples or stored.dtype.kind not in "uf":
        raise dng.source.error("the DNG is damaged: its pixels do not match its tags")
    stored = stored.reshape(*dng.shape, dng.samples)
    if dng.samples == 2:
        text = "The file holds a second exposure of every pixel, which is not used."
        notes.append(Note(text, "dropped", "counts"))
    stored = stored[..., 0] if dng.samples <= 2 else stored
    for axis, fields in enumerate(dng.interleave):
        if fields > 1:
            stored_order = np.argsort(np.arange(stored.shape[axis]) % fields, kind="stable")
            stored = stored.take(np.argsort(stored_order), axis)
    if stored.dtype.kind == "f":
        stored = stored.astype(np.float32, copy=False)
        if not -(2**32) <= stored.min() <= stored.max() <= 2**32:
            text = "Some pixels are NaN or infinite, and are read as 0."
            notes.append(Note(text, "damaged", "counts"))
            stored = np.where(np.abs(stored) <= 2**32, stored, np.float32(0))
    return stored


def _plain_counts(dng: Dng) -> np.ndarray | None:
    """Read whole words that lie in one run, which needs no decoder and no copy."""
    word = {(16, False): "u2", (32, True): "f4"}.get((dng.bits, dng.is_float))
    is_chunky = dng.raw.integer(Tag.PLANAR, 1) == 1 and Tag.TILE_OFFSETS not in dng.raw
    starts, lengths = np.array(segments(dng.raw)).T
    is_one_run = (np.diff(starts) == lengths[:-1]).all()
    if not (word and is_chunky and is_one_run and dng.compression == UNCOMPRESSED):
        return None
    size = dng.shape[0] * dng.shape[1] * dng.samples * dng.bits // 8
    return (
        dng.source.array(int(starts[0]), size).view(dng.raw.order + word).astype(word, copy=False)
    )

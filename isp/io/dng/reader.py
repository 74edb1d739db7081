"""Reading a DNG by ourselves: ours, plain ones, and those that LibRaw refuses or misreads."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from isp.color import SRGB_TO_XYZ, camera_to_srgb
from isp.frame import RawFrame
from isp.io._assemble import assemble
from isp.io._samples import page_samples, tiff_page
from isp.io.camera.containers import segments
from isp.io.camera.masked import stated_margins
from isp.io.dng.metadata import daylight_calibration, read_metadata, read_opcodes
from isp.io.dng.opcodes import ToneMap
from isp.io.dng.structure import DEFLATE, JPEG_XL, UNCOMPRESSED, Dng
from isp.io.tiff.exif import read_shot
from isp.io.tiff.tags import Tag

_LIBRAW_SMALLEST_SIDE = 22
# LibRaw corrects the sizes or levels of some of these makers' DNGs.
_CORRECTED_MAKES = re.compile(
    "canon|fuji|hasselblad|kodak|leica|nikon|olympus|om digital|panasonic|pentax|ricoh|samsung|sony"
)


def suits_libraw(dng: Dng) -> bool:
    """Whether LibRaw reads this DNG rightly. It takes any 4×4 pattern for a 2×2 one, say."""
    cfa, is_rgb = dng.cfa, dng.cfa.colors == "RGB" and dng.order == [0, 1, 2]
    if dng.pattern is None:
        is_known = is_rgb or cfa.colors == "W"
    else:
        is_usual = cfa.is_bayer or cfa.period == (6, 6)
        is_known = is_rgb and is_usual and dng.pattern.shape == cfa.period
    return (
        is_known
        and dng.compression not in (DEFLATE, JPEG_XL)
        and dng.interleave == (1, 1)
        and (dng.samples == 1 or dng.raw.integer(Tag.PLANAR, 1) == 1)
        and dng.bits <= 16
        and not dng.is_float
        and min(dng.active[2:]) >= _LIBRAW_SMALLEST_SIDE
    )


def is_plain(dng: Dng) -> bool:
    """Whether LibRaw would add nothing to a DNG's tags, and only copy its counts twice more."""
    odd_tags = (Tag.LINEARIZATION, Tag.MASKED_AREAS, Tag.BLACK_DELTA_H, Tag.BLACK_DELTA_V)
    scale, black = dng.numbers(Tag.DEFAULT_SCALE), dng.black
    return (
        (dng.compression, dng.bits, dng.cfa.is_bayer) == (UNCOMPRESSED, 16, True)
        and not any(code in dng.holder(code) for code in odd_tags)
        and dng.active.top % 2 == dng.active.left % 2 == 0
        and black is not None
        and not (black % 1).any()
        and len(set(scale.tolist())) <= 1
        and dng.raw.integer(Tag.CFA_LAYOUT, 1) == 1
        and dng.numbers(Tag.AS_SHOT_NEUTRAL).size == 3
        and daylight_calibration(dng) is not None
        and not _CORRECTED_MAKES.search(dng.root.text(Tag.MAKE).lower())
    )


def read_own_dng(dng: Dng, record: dict[str, Any], notes: list[str]) -> RawFrame:
    """Return the frame that `write_dng` was given."""
    dng = replace(dng, known_order=record["order"])
    stored, active = _stored_counts(dng, notes), dng.active
    metadata = read_metadata(dng, active, read_opcodes(dng, notes), notes) | record["fields"]
    rows, columns = active.slices
    above, beside = record["margins"]
    if above:
        metadata["masked_rows"] = stored[active.top - above : active.top, columns].copy()
    if beside:
        metadata["masked_columns"] = stored[rows, active.left - beside : active.left].copy()
    shot, exposure = read_shot(dng.source)
    metadata["shot"] = replace(shot, **record["shot"])
    if exposure is not None and record["gain"]:
        metadata["exposure"] = exposure.updated({"gain": record["gain"]})
    levels = record["black_level"], record["white_level"]
    return assemble(dng.source, stored[rows, columns], record["cfa"], *levels, notes, **metadata)


def read_dng(dng: Dng, notes: list[str]) -> RawFrame:
    """Return the frame of anyone's DNG, by the specification."""
    if dng.raw.integer(Tag.CFA_LAYOUT, 1) > 1:
        raise dng.source.error("cannot read this DNG, whose pixels lie on a staggered grid")
    stored, active = _stored_counts(dng, notes), dng.active
    table = np.array(dng.raw.integers(Tag.LINEARIZATION)).clip(0, 65535).astype(np.uint16)
    if table.size and stored.dtype.kind == "u":
        stored = np.take(table, stored, mode="clip")
    opcodes = read_opcodes(dng, notes)
    metadata = read_metadata(dng, active, opcodes, notes)
    metadata["shot"], metadata["exposure"] = read_shot(dng.source)
    if daylight := daylight_calibration(dng):
        metadata["color_matrix"] = camera_to_srgb(daylight.xyz_to_camera @ SRGB_TO_XYZ)
    counts, black, white = stored[active.slices], _black_level(dng, notes), dng.white
    if opcodes.tone_maps and white > np.max(black):
        counts, black, white = _mapped(counts, black, white, opcodes.tone_maps), 0.0, 65535.0
    else:
        metadata |= stated_margins(dng, stored, active, dng.cfa, black)
    if dng.is_float and (peak := float(counts.max())) > white > 0:
        # Merged exposures run past their white level. As in LibRaw, none of that is clipped.
        if metadata["baseline_stops"] is not None:
            metadata["baseline_stops"] += float(np.log2(peak / white))
        white = peak
    if counts.ndim == 3 and (dng.order != sorted(dng.order) or len(dng.order) < counts.shape[2]):
        counts = counts[..., dng.order]
    if counts.ndim == 3 and np.ndim(black) == 1:
        black = np.asarray(black)[dng.order]
    return assemble(dng.source, counts, dng.cfa, black, white, notes, **metadata)


def _black_level(dng: Dng, notes: list[str]) -> float | np.ndarray:
    tile = dng.black
    if tile is None:
        notes.append("The file's black level is damaged, so 0 is used.")
        return 0.0
    is_by_position = dng.samples <= 2 or (tile == tile[..., :1]).all()
    return tile[..., 0] if is_by_position else tile.mean(axis=(0, 1))


def _mapped(
    counts: np.ndarray, black: float | np.ndarray, white: float, tone_maps: list[ToneMap]
) -> np.ndarray:
    """Undo the curves with which lossy files spend their bits, on a scale of 0 to 65535."""
    level = np.float32(black if np.ndim(black) == 1 else np.mean(black))
    linear = np.empty(counts.shape, np.uint16)
    for row in range(0, len(counts), 256):
        scaled = (counts[row : row + 256] - level) * (np.float32(65535) / (white - level))
        linear[row : row + 256] = scaled.clip(0, 65535) + 0.5
    planes = np.atleast_3d(linear)
    for where, curve in tone_maps:
        planes[where] = curve[planes[where]]
    return linear


def _stored_counts(dng: Dng, notes: list[str]) -> np.ndarray:
    """Return the whole stored image as (rows, columns), or with a third axis for its colours."""
    stored = _plain_counts(dng)
    if stored is None:
        with tiff_page(dng.source, dng.raw.offset) as page:
            stored = page_samples(page)
    if stored.size != dng.shape[0] * dng.shape[1] * dng.samples or stored.dtype.kind not in "uf":
        raise dng.source.error("the DNG is damaged: its pixels do not match its tags")
    stored = stored.reshape(*dng.shape, dng.samples)
    # A second sample is another exposure of the same pixel.
    stored = stored[..., 0] if dng.samples <= 2 else stored
    for axis, fields in enumerate(dng.interleave):
        if fields > 1:
            stored_order = np.argsort(np.arange(stored.shape[axis]) % fields, kind="stable")
            stored = stored.take(np.argsort(stored_order), axis)
    if stored.dtype.kind == "f":
        stored = stored.astype(np.float32, copy=False)
        if not -(2**32) <= stored.min() <= stored.max() <= 2**32:
            notes.append("Some pixels are NaN or infinite, and are read as 0.")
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

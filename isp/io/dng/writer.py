"""Writing a RAW frame as a DNG."""

import os
from typing import Any

import numpy as np

from isp.cfa import Cfa
from isp.color import (
    D65_KELVIN,
    D65_WHITE,
    IDEAL_FILTERS,
    XYZ_TO_SRGB,
    daylight_matrix,
    srgb_encode,
)
from isp.errors import OutputError
from isp.files import PathLike, check_outputs
from isp.frame import RawFrame
from isp.inputs import FrameLike, as_frame
from isp.io._source import Parts, write_parts
from isp.io.dng.companded import is_too_wide
from isp.io.dng.opcodes import encode_opcodes
from isp.io.dng.private import encode_private
from isp.io.dng.profile import profile_fields
from isp.io.dng.two_colors import with_third_color
from isp.io.tiff.directories import Kind, Value, image_fields, tiff_parts
from isp.io.tiff.exif import exif_fields
from isp.io.tiff.tags import (
    ILLUMINANT_KELVIN,
    PHOTOMETRIC_CFA,
    PHOTOMETRIC_LINEAR_RAW,
    PHOTOMETRIC_RGB,
    PLANE_COLORS,
    Tag,
)
from isp.linearization import linear_counts, linear_frame

_STANDARD_A, _D65 = 17, 21
_TUNGSTEN_KELVIN = ILLUMINANT_KELVIN[_STANDARD_A]
# A, studio tungsten, the white and the cool white fluorescent lamp, D50, D55, D65 and D75.
_NAMED_LIGHTS = (17, 24, 15, 14, 23, 20, 21, 22)
_PREVIEW_SIDE = 256
# A NoiseProfile must have some shot noise. This much is a fifteenth of a 16-bit step, at white.
_LEAST_SHOT_NOISE = 1e-12


def write_dng(path: PathLike, frame: FrameLike) -> None:
    """Write a frame as an uncompressed DNG, atomically.

    The same frame always gives the same bytes, and `read_raw` gives the frame back, except for
    its `phase`, `readout` and `notes`.

    The file is DNG 1.4, or up to 1.7 with a gain table, and has a thumbnail, two colour matrices,
    the noise profile, opcodes and EXIF.

    - LibRaw reads the Bayer, X-Trans, CMYG, monochrome and three-plane ones. It misreads Quad Bayer
      and RGBW, and refuses frames under 22 pixels a side.
    - Masked pixels lie outside the ActiveArea. They are not listed as MaskedAreas, whose mean
      LibRaw would take for the black level.
    - Adobe's SDK takes neither two colours nor a sensor without shot noise. So half the pixels of
      the commoner colour are written as a third, which the matrix adds back, and no shot noise as
      10⁻¹². The SDK refuses patterns larger than 8×8. These rules come from its source; its
      validator has not been run. `exiftool -validate` passes the files, though version 12.57 calls
      the gain table's tags non-standard.
    - DNG's LinearizationTable ends at 16 bits, so a deeper companded frame is written as linear
      32-bit floats, and `read_raw` finds the codes again. LibRaw by default turns such floats into
      14 bits, and loses the shadows. The NoiseProfile tag holds only the darkest step's terms.
    - DNG has no code for infrared, so other programs read those pixels as white.
    """
    check_outputs([path], [frame] if isinstance(frame, str | os.PathLike) else [])
    frame = as_frame(frame)
    try:
        parts = _dng_parts(frame)
    except OutputError as error:
        raise OutputError(f"{path}: {error}") from None
    write_parts(path, parts)


def encode_dng(frame: FrameLike) -> bytes:
    """Return the bytes that `write_dng` would write."""
    frame = as_frame(frame)
    return b"".join(_dng_parts(frame))


def _dng_parts(given: RawFrame) -> Parts:
    table = given.linearization if is_too_wide(given) else None
    given = given if table is None else linear_frame(given)
    frame = with_third_color(given, _srgb_matrix(given)) if len(given.cfa.colors) == 2 else given
    order = _plane_order(frame)
    raw = _raw_fields(frame, order) | _level_fields(frame, order) | _geometry_fields(frame, order)
    shot = frame.shot
    name = shot.model if shot.model.startswith(shot.make) else f"{shot.make} {shot.model}"
    # Floats came with DNG 1.4 and opcodes with 1.3; ours may be skipped by older readers.
    oldest_reader = 4 if frame.counts.dtype.kind == "f" else 1
    root, raw_profile = profile_fields(frame)
    raw |= raw_profile
    version = 7 if Tag.GAIN_TABLE_2 in root else 6 if Tag.GAIN_TABLE in raw else 4
    root |= exif_fields(shot, frame.exposure) | _color_fields(frame, order)
    root |= image_fields(_preview(frame), PHOTOMETRIC_RGB)
    root |= {
        Tag.SUBFILE_TYPE: Value.of(Kind.LONG, 1),
        Tag.ORIENTATION: Value.of(Kind.SHORT, frame.orientation),
        Tag.SUB_IFDS: raw,
        Tag.DNG_VERSION: Value.of(Kind.BYTE, [1, version, 0, 0]),
        Tag.DNG_BACKWARD_VERSION: Value.of(Kind.BYTE, [1, oldest_reader, 0, 0]),
        Tag.UNIQUE_MODEL: Value.text(name.strip() or "camtwin"),
    }
    if frame.baseline_stops is not None:
        root[Tag.BASELINE_EXPOSURE] = Value.of(Kind.SRATIONAL, frame.baseline_stops)
    root[Tag.PRIVATE_DATA] = Value.of(Kind.BYTE, encode_private(given, order, root | raw, table))
    return tiff_parts(root)


def _plane_order(frame: RawFrame) -> list[int]:
    """Return the frame's colour for each of the file's planes."""
    colors = frame.cfa.colors
    order = list(range(len(colors)))
    if frame.cfa.is_mosaic and "R" not in colors:
        # LibRaw throws a colour matrix away unless the first plane adds to red.
        order.insert(0, order.pop(int(_srgb_matrix(frame)[0].argmax())))
    return order


def _srgb_matrix(frame: RawFrame) -> np.ndarray:
    stated = frame.color_matrix
    return daylight_matrix(frame.calibrations, frame.cfa.colors) if stated is None else stated


def _raw_fields(frame: RawFrame, order: list[int]) -> dict[int, Any]:
    """The counts with their margins, and their pattern."""
    cfa, (rows, columns) = frame.cfa, frame.shape
    above = 0 if frame.masked_rows is None else len(frame.masked_rows)
    beside = 0 if frame.masked_columns is None else frame.masked_columns.shape[1]
    # Readers disagree on where the pattern starts, unless the margins are whole periods.
    period = np.lcm(frame.black_tile.shape[1:], 2).tolist()
    top, left = above + -above % period[0], beside + -beside % period[1]
    stored = frame.counts
    if top or left:
        shape = (top + rows, left + columns, *stored.shape[2:])
        stored = np.full(shape, _as_counts(np.mean(frame.black_level), stored.dtype))
        stored[top:, left:] = frame.counts
        if frame.masked_rows is not None:
            stored[top - above : top, left:] = _as_counts(frame.masked_rows, stored.dtype)
        if frame.masked_columns is not None:
            stored[top:, left - beside : left] = _as_counts(frame.masked_columns, stored.dtype)
    fields = image_fields(stored, PHOTOMETRIC_CFA if cfa.is_mosaic else PHOTOMETRIC_LINEAR_RAW)
    fields[Tag.SUBFILE_TYPE] = Value.of(Kind.LONG, 0)
    if top or left:
        # No MaskedAreas: LibRaw would put their mean, smear and all, in place of the black level.
        fields[Tag.ACTIVE_AREA] = Value.of(Kind.LONG, [top, left, top + rows, left + columns])
    codes = _color_codes(cfa)
    if cfa.is_mosaic:
        fields[Tag.CFA_PERIOD] = Value.of(Kind.SHORT, cfa.period)
        fields[Tag.CFA_PATTERN] = Value.of(Kind.BYTE, codes[np.array(cfa.pattern)])
        fields[Tag.CFA_LAYOUT] = Value.of(Kind.SHORT, 1)
    if cfa.is_mosaic or cfa.colors not in ("RGB", "W"):
        fields[Tag.CFA_PLANE_COLOR] = Value.of(Kind.BYTE, codes[order])
    return fields


def _as_counts(values: Any, dtype: np.dtype) -> np.ndarray:
    return np.asarray(values if dtype.kind == "f" else np.rint(values).clip(0, 65535), dtype)


def _color_codes(cfa: Cfa) -> np.ndarray:
    # DNG has no emerald; like other writers we call it cyan, or else whatever is free.
    spare = next(letter for letter in "CMYWRGB" if letter not in cfa.colors)
    # Nor has it infrared, which passes for white and is named in our private record.
    letters = cfa.colors.replace("E", spare).replace("I", "W")
    return np.array([PLANE_COLORS.index(letter) for letter in letters])


def _level_fields(frame: RawFrame, order: list[int]) -> dict[int, Any]:
    black = np.moveaxis(frame.black_tile, 0, -1)
    black = black[:1, :1] if np.ndim(frame.black_level) == 0 else black
    fields: dict[int, Any] = {
        Tag.BLACK_PERIOD: Value.of(Kind.SHORT, black.shape[:2]),
        Tag.BLACK_LEVEL: Value.of(Kind.RATIONAL, black),
        Tag.WHITE_LEVEL: Value.of(
            Kind.LONG, [min(max(round(frame.white_level), 1), 2**32 - 1)] * black.shape[2]
        ),
    }
    if frame.linearization is not None and frame.counts.dtype.kind == "u":
        table = _as_counts(frame.linearization[:65536], np.dtype(np.uint16))
        fields[Tag.LINEARIZATION] = Value.of(Kind.SHORT, table)
    if frame.noise is not None:
        pairs = np.column_stack([np.maximum(frame.noise.shot, _LEAST_SHOT_NOISE), frame.noise.read])
        fields[Tag.NOISE_PROFILE] = Value.of(Kind.DOUBLE, pairs[order])
    return fields


def _geometry_fields(frame: RawFrame, order: list[int]) -> dict[int, Any]:
    top, left, rows, columns = frame.crop or (0, 0, *frame.shape)
    aspect = frame.pixel_aspect
    fields: dict[int, Any] = {
        Tag.DEFAULT_SCALE: Value.of(Kind.RATIONAL, [max(aspect, 1), max(1 / aspect, 1)]),
        Tag.CROP_ORIGIN: Value.of(Kind.LONG, [left, top]),
        Tag.CROP_SIZE: Value.of(Kind.LONG, [columns, rows]),
    }
    for code, data in zip(
        (Tag.OPCODES_2, Tag.OPCODES_3), encode_opcodes(frame, order), strict=True
    ):
        if data:
            fields[code] = Value.of(Kind.UNDEFINED, data)
    return fields


def _color_fields(frame: RawFrame, order: list[int]) -> dict[int, Any]:
    if len(frame.cfa.colors) == 1:
        return {}
    (warm_light, warm), (day_light, day) = _two_matrices(frame)
    fields: dict[int, Any] = {
        Tag.ILLUMINANT_1: Value.of(Kind.SHORT, warm_light),
        Tag.COLOR_MATRIX_1: Value.of(Kind.SRATIONAL, _invertible(warm[order])),
        Tag.ILLUMINANT_2: Value.of(Kind.SHORT, day_light),
        Tag.COLOR_MATRIX_2: Value.of(Kind.SRATIONAL, _invertible(day[order])),
    }
    if frame.white_balance is not None:
        fields[Tag.AS_SHOT_NEUTRAL] = Value.of(
            Kind.RATIONAL, 1 / np.take(frame.white_balance, order)
        )
    return fields


def _invertible(matrix: np.ndarray) -> np.ndarray:
    """Readers refuse a matrix without an inverse, as ideal red, cyan and clear filters have."""
    left, strengths, right = np.linalg.svd(matrix, full_matrices=False)
    if strengths[-1] > 1e-4 * strengths[0]:
        return matrix
    return left * np.maximum(strengths, 0.1 * strengths[0]) @ right


def _two_matrices(frame: RawFrame) -> list[tuple[int, np.ndarray]]:
    """Return two (EXIF light, XYZ → camera) pairs, of which the second is the nearer daylight."""
    if frame.calibrations:
        ranked = sorted(frame.calibrations, key=lambda item: abs(1 / item.kelvin - 1 / D65_KELVIN))
        day, other = ranked[0], ranked[-1]
        day_light = _nearest_light(day.kelvin, None)
        other_light = _nearest_light(_TUNGSTEN_KELVIN if other is day else other.kelvin, day_light)
        return [(other_light, other.xyz_to_camera), (day_light, day.xyz_to_camera)]
    if frame.color_matrix is None:
        matrix = np.array([IDEAL_FILTERS[letter] for letter in frame.cfa.colors]) @ XYZ_TO_SRGB
    else:
        matrix = np.linalg.pinv(frame.color_matrix) @ XYZ_TO_SRGB
    if frame.white_balance is not None:
        # Nothing says what the light was, so the as-shot white is taken for daylight.
        response = np.maximum(matrix @ D65_WHITE, 1e-3) * frame.white_balance
        matrix = matrix / response[:, None] * min(frame.white_balance)
    return [(_STANDARD_A, matrix), (_D65, matrix)]


def _nearest_light(kelvin: float, taken: int | None) -> int:
    lights = (light for light in _NAMED_LIGHTS if light != taken)
    return min(lights, key=lambda light: abs(1 / ILLUMINANT_KELVIN[light] - 1 / kelvin))


def _preview(frame: RawFrame) -> np.ndarray:
    """Return a thumbnail for file browsers: one pixel from each of a grid of small cells."""
    cell = np.lcm(frame.black_tile.shape[1:], 4)
    if (cell > frame.shape).any():
        return np.full((1, 1, 3), 128, np.uint8)
    step = cell * -(-max(frame.shape) // (_PREVIEW_SIDE * cell))
    rows, columns = (
        (np.arange(0, length - size + 1, stride)[:, None] + np.arange(size)).ravel()
        for length, size, stride in zip(frame.shape, cell, step, strict=True)
    )
    counts = linear_counts(frame, frame.counts[np.ix_(rows, columns)])
    values = RawFrame(counts, frame.cfa, frame.black_level, frame.white_level).normalized()
    cells = values.reshape(-1, cell[0], len(columns) // cell[1], cell[1], *values.shape[2:])
    if frame.cfa.pattern:
        members = frame.cfa.color_map(tuple(cell))[..., None] == np.arange(len(frame.cfa.colors))
        camera = np.einsum("aibj,ijc->abc", cells, members / members.sum(axis=(0, 1)))
    else:
        camera = cells.mean(axis=(1, 3))
    gains = np.array(frame.white_balance or 1 / np.maximum(camera.mean(axis=(0, 1)), 1e-4))
    linear = (camera * gains / gains.min()).clip(0, 1) @ _srgb_matrix(frame).T
    linear *= 2 ** ((frame.baseline_stops or 0) + frame.baseline_offset_stops)
    return np.rint(255 * srgb_encode(linear.clip(0, 1))).astype(np.uint8)

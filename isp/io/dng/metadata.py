"""What a DNG's tags say about colour, noise, geometry and the lens."""

from dataclasses import replace
from typing import Any

import numpy as np

from isp.color import D65_KELVIN, correlated_kelvin, xyz_to_camera_at
from isp.io.dng.opcodes import Opcodes
from isp.io.dng.structure import Dng
from isp.io.tiff.directories import Directory
from isp.io.tiff.tags import ILLUMINANT_KELVIN, Tag
from isp.metadata import Box, ColorCalibration, GainMap, NoiseProfile

_CALIBRATION_TAGS = (
    (Tag.COLOR_MATRIX_1, Tag.CAMERA_CALIBRATION_1, Tag.ILLUMINANT_1),
    (Tag.COLOR_MATRIX_2, Tag.CAMERA_CALIBRATION_2, Tag.ILLUMINANT_2),
    (Tag.COLOR_MATRIX_3, Tag.CAMERA_CALIBRATION_3, Tag.ILLUMINANT_3),
)
_D65 = 21
_DAYLIGHTS = (1, 4, 20, 22, 23)


def read_opcodes(dng: Dng, notes: list[str]) -> Opcodes:
    """Gather the three opcode lists."""
    opcodes = Opcodes(dng.active[2:], dng.order, dng.cfa.is_mosaic, notes=notes)
    for stage, code in enumerate((Tag.OPCODES_1, Tag.OPCODES_2, Tag.OPCODES_3), start=1):
        opcodes.read(dng.holder(code).data(code), stage)
    return opcodes


def read_metadata(dng: Dng, visible: Box, opcodes: Opcodes, notes: list[str]) -> dict[str, Any]:
    """Return a frame's fields for the `visible` part of the stored image."""
    lost = [code for item in (dng.root, dng.raw) for code in item if _is_lost(item, code)]
    if lost:
        numbers = ", ".join(map(str, sorted(set(lost))[:8]))
        notes.append(f"The file is damaged or cut short: tags {numbers} lie beyond its end.")
    if Tag.ACTIVE_AREA in dng.raw and dng.stated_area is None:
        notes.append("The file's active area does not lie inside the image, and is ignored.")
    shift = visible.top - dng.active.top, visible.left - dng.active.left
    calibrations = _calibrations(dng, notes)
    scale = dng.numbers(Tag.DEFAULT_SCALE)
    return {
        "white_balance": _white_balance(dng, tuple(calibrations.values())),
        "calibrations": tuple(calibrations.values()),
        "noise": _noise(dng, notes),
        "baseline_stops": dng.holder(Tag.BASELINE_EXPOSURE).number(Tag.BASELINE_EXPOSURE),
        "orientation": dng.root.integer(Tag.ORIENTATION) or dng.raw.integer(Tag.ORIENTATION) or 1,
        "pixel_aspect": scale[0] / scale[1] if scale.size == 2 and scale.min() > 0 else None,
        "crop": _crop(dng, visible, shift, notes),
        "gain_maps": tuple(_shifted(gain_map, shift) for gain_map in opcodes.gain_maps),
        "warp": opcodes.warp,
    }


def _is_lost(directory: Directory, code: int) -> bool:
    return sum(directory.span(code)) > directory.source.size


def daylight_calibration(dng: Dng) -> ColorCalibration | None:
    """Return the calibration that LibRaw would use: D65's, another daylight's, or the last."""
    found = _calibrations(dng, [])
    ranked = [_D65, *(light for light in found if light in _DAYLIGHTS), *reversed(found)]
    return next((found[light] for light in ranked if light in found), None)


def _calibrations(dng: Dng, notes: list[str]) -> dict[int, ColorCalibration]:
    colors = len(dng.order)
    balance = dng.numbers(Tag.ANALOG_BALANCE)
    if balance.size != colors or not (balance > 0).all():
        balance = np.ones(colors)
    found: dict[float, tuple[int, ColorCalibration]] = {}
    for matrix_tag, unit_tag, light_tag in _CALIBRATION_TAGS:
        matrix, unit = dng.numbers(matrix_tag), dng.numbers(unit_tag)
        if not matrix.size or colors == 1:
            continue
        if not _is_invertible(matrix, colors, 3):
            notes.append("A colour matrix of the file is damaged, and is ignored.")
            continue
        unit = unit.reshape(colors, -1) if _is_invertible(unit, colors, colors) else np.eye(colors)
        response = balance[:, None] * (unit @ matrix.reshape(colors, 3))
        light = dng.holder(light_tag).integer(light_tag)
        # Above 32768, the code is a temperature.
        unlisted = light - 32768 if 34000 < light < 65536 else D65_KELVIN
        kelvin = float(ILLUMINANT_KELVIN.get(light, unlisted))
        found[kelvin] = light, ColorCalibration(kelvin, response[dng.order])
    return dict(found.values())


def _is_invertible(numbers: np.ndarray, rows: int, columns: int) -> bool:
    if numbers.size != rows * columns or not (np.abs(numbers) < 1e4).all():
        return False
    strengths = np.linalg.svd(numbers.reshape(rows, columns), compute_uv=False)
    return bool(strengths[-1] > max(1e-4 * strengths[0], 1e-6))


def _white_balance(dng: Dng, calibrations: tuple[ColorCalibration, ...]) -> np.ndarray | None:
    neutral, white = dng.numbers(Tag.AS_SHOT_NEUTRAL), dng.numbers(Tag.AS_SHOT_WHITE_XY)
    if neutral.size >= len(dng.order):
        neutral = neutral[dng.order]
    elif calibrations and white.size == 2 and white.min() > 0.01 and white.sum() < 1:
        xyz = np.array([white[0], white[1], 1 - white.sum()]) / white[1]
        neutral = xyz_to_camera_at(calibrations, correlated_kelvin(xyz)) @ xyz
    else:
        return None
    return 1 / neutral if (neutral > 1e-9).all() else None


def _noise(dng: Dng, notes: list[str]) -> NoiseProfile | None:
    terms, colors = dng.numbers(Tag.NOISE_PROFILE), len(dng.order)
    if terms.size % 2 or not ((terms > -1e-4) & (terms < 1)).all():
        notes.append("The file's noise profile is damaged, and is ignored.")
        return None
    if not terms.any():
        return None
    pairs = np.maximum(terms, 0).reshape(-1, 2)
    pairs = pairs[dng.order] if len(pairs) == colors else np.tile(pairs.mean(axis=0), (colors, 1))
    return NoiseProfile(tuple(pairs[:, 0].tolist()), tuple(pairs[:, 1].tolist()))


def _crop(dng: Dng, visible: Box, shift: tuple[int, int], notes: list[str]) -> Box | None:
    origin, size = dng.numbers(Tag.CROP_ORIGIN)[::-1], dng.numbers(Tag.CROP_SIZE)[::-1]
    origin = origin if origin.size else np.zeros(2)
    if not size.size:
        return None
    # Writers round these; a pixel or two too many is no damage.
    fits = origin.size == size.size == 2 and (origin + size <= np.add(dng.active[2:], 2)).all()
    if not fits or origin.min() < 0 or size.min() < 1:
        notes.append("The file's crop does not lie inside the picture, and is ignored.")
        return None
    top, left = np.rint(origin - shift).astype(int).tolist()
    return clipped_crop(Box(top, left, *np.rint(size).astype(int).tolist()), visible[2:])


def clipped_crop(box: Box, shape: tuple[int, int]) -> Box | None:
    """Return the part of a crop inside a frame, or None if that is all of it or nothing."""
    top, left = max(box.top, 0), max(box.left, 0)
    rows = min(box.top + box.rows, shape[0]) - top
    columns = min(box.left + box.columns, shape[1]) - left
    is_useful = min(rows, columns) > 0 and (rows, columns) != tuple(shape)
    return Box(top, left, rows, columns) if is_useful else None


def _shifted(gain_map: GainMap, shift: tuple[int, int]) -> GainMap:
    # LibRaw starts its picture on an even pixel, which changes the colour that a map is for.
    down, across = (np.subtract(gain_map.offset, shift) % gain_map.pitch).tolist()
    return replace(gain_map, offset=(down, across))

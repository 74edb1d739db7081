"""What a DNG's tags say about colour, noise, geometry and the lens."""

from typing import Any

import numpy as np

from isp.color import D65_KELVIN, correlated_kelvin, xyz_to_camera_at
from isp.io.dng.opcodes import Opcodes
from isp.io.dng.profile import read_profile
from isp.io.dng.structure import Dng, raw_images
from isp.io.tiff.directories import Directory
from isp.io.tiff.tags import ILLUMINANT_KELVIN, Tag
from isp.metadata import Box, ColorCalibration, NoiseProfile
from isp.notes import Note

_CALIBRATION_TAGS = (
    (Tag.COLOR_MATRIX_1, Tag.CAMERA_CALIBRATION_1, Tag.ILLUMINANT_1),
    (Tag.COLOR_MATRIX_2, Tag.CAMERA_CALIBRATION_2, Tag.ILLUMINANT_2),
    (Tag.COLOR_MATRIX_3, Tag.CAMERA_CALIBRATION_3, Tag.ILLUMINANT_3),
)
_D65 = 21
_DAYLIGHTS = (1, 4, 20, 22, 23)


def read_opcodes(dng: Dng, notes: list[str]) -> Opcodes:
    """Gather the three opcode lists."""
    opcodes = Opcodes(
        dng.active[2:], dng.order, dng.cfa.is_mosaic, notes=notes, pixel_aspect=dng.pixel_aspect
    )
    for stage, code in enumerate((Tag.OPCODES_1, Tag.OPCODES_2, Tag.OPCODES_3), start=1):
        opcodes.read(dng.holder(code).data(code), stage)
    return opcodes


def read_metadata(dng: Dng, opcodes: Opcodes, notes: list[str]) -> dict[str, Any]:
    """Return a frame's fields for the active area."""
    lost = [code for item in (dng.root, dng.raw) for code in item if _is_lost(item, code)]
    if lost:
        numbers = ", ".join(map(str, sorted(set(lost))[:8]))
        text = f"The file is damaged or cut short: tags {numbers} lie beyond its end."
        notes.append(Note(text, "damaged", "file"))
    if Tag.ACTIVE_AREA in dng.raw and dng.stated_area is None:
        text = "The file's active area does not lie inside the image, and is ignored."
        notes.append(Note(text, "damaged", "counts"))
    if (count := sum(not item.integer(Tag.SUBFILE_TYPE) for item in raw_images(dng.root))) > 1:
        text = f"The file holds {count} raw images, of which only the first is read."
        notes.append(Note(text, "dropped", "counts"))
    calibrations = _calibrations(dng, notes)
    return read_profile(dng, notes) | {
        "white_balance": _white_balance(dng, tuple(calibrations.values())),
        "calibrations": tuple(calibrations.values()),
        "noise": _noise(dng, notes),
        "baseline_stops": dng.holder(Tag.BASELINE_EXPOSURE).number(Tag.BASELINE_EXPOSURE),
        "orientation": dng.root.integer(Tag.ORIENTATION) or dng.raw.integer(Tag.ORIENTATION) or 1,
        "pixel_aspect": dng.pixel_aspect,
        "crop": _crop(dng, notes),
        "gain_maps": tuple(opcodes.gain_maps),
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
    # A unit's own calibration holds only for the profile that it was measured against.
    signatures = {dng.root.text(code) for code in (Tag.UNIT_SIGNATURE, Tag.PROFILE_SIGNATURE)}
    found: dict[int, ColorCalibration] = {}
    for matrix_tag, unit_tag, light_tag in _CALIBRATION_TAGS:
        matrix, unit = dng.numbers(matrix_tag), dng.numbers(unit_tag)
        if not matrix.size or colors == 1:
            continue
        if not _is_invertible(matrix, colors, 3):
            text = "A colour matrix of the file is damaged, and is ignored."
            notes.append(Note(text, "damaged", "calibrations"))
            continue
        has_unit = len(signatures) == 1 and _is_invertible(unit, colors, colors)
        unit = unit.reshape(colors, -1) if has_unit else np.eye(colors)
        response = balance[:, None] * (unit @ matrix.reshape(colors, 3))
        light = dng.holder(light_tag).integer(light_tag)
        # Above 32768, the code is a temperature.
        unlisted = light - 32768 if 34000 < light < 65536 else D65_KELVIN
        kelvin = float(ILLUMINANT_KELVIN.get(light, unlisted))
        # Matrices can be blended only between known, different lights. Otherwise the first holds.
        rivals = [
            item for code, item in found.items() if item.kelvin == kelvin or 0 in (code, light)
        ]
        if not rivals:
            found[light] = ColorCalibration(kelvin, response[dng.order])
        elif not np.allclose(rivals[0].xyz_to_camera, response[dng.order]):
            text = "Two colour matrices are not stated for different lights, so the first is used."
            notes.append(Note(text, "dropped", "calibrations"))
    return found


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
        text = "The file's noise profile is damaged, and is ignored."
        notes.append(Note(text, "damaged", "noise"))
        return None
    if not terms.any():
        return None
    pairs = np.maximum(terms, 0).reshape(-1, 2)
    pairs = pairs[dng.order] if len(pairs) == colors else np.tile(pairs.mean(axis=0), (colors, 1))
    return NoiseProfile(tuple(pairs[:, 0].tolist()), tuple(pairs[:, 1].tolist()))


def _crop(dng: Dng, notes: list[str]) -> Box | None:
    origin, size = dng.numbers(Tag.CROP_ORIGIN)[::-1], dng.numbers(Tag.CROP_SIZE)[::-1]
    origin = origin if origin.size else np.zeros(2)
    if not size.size:
        return None
    # Writers round these; a pixel or two too many is no damage.
    fits = origin.size == size.size == 2 and (origin + size <= np.add(dng.active[2:], 2)).all()
    if not fits or origin.min() < 0 or size.min() < 1:
        text = "The file's crop does not lie inside the picture, and is ignored."
        notes.append(Note(text, "damaged", "crop"))
        return None
    top, left = np.rint(origin).astype(int).tolist()
    return clipped_crop(Box(top, left, *np.rint(size).astype(int).tolist()), dng.active[2:])


def clipped_crop(box: Box, shape: tuple[int, int]) -> Box | None:
    """Return the part of a crop inside a frame, or None if that is all of it or nothing."""
    top, left = max(box.top, 0), max(box.left, 0)
    rows = min(box.top + box.rows, shape[0]) - top
    columns = min(box.left + box.columns, shape[1]) - left
    is_useful = min(rows, columns) > 0 and (rows, columns) != tuple(shape)
    return Box(top, left, rows, columns) if is_useful else None

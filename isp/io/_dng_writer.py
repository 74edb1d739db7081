"""Writing a RAW frame as a DNG."""

import numpy as np

from isp.color import IDEAL_FILTERS, XYZ_TO_SRGB
from isp.files import PathLike, write_file
from isp.frame import RawFrame
from isp.io._tags import PHOTOMETRIC_CFA, PHOTOMETRIC_LINEAR_RAW, PLANE_COLORS, Tag
from isp.io._tiff import Kind, Value, image_fields, tiff_parts


def write_dng(path: PathLike, frame: RawFrame) -> None:
    """Write a frame as an uncompressed DNG, atomically."""
    write_file(path, encode_dng(frame))


def encode_dng(frame: RawFrame) -> bytes:
    """Return a frame as the bytes of a DNG."""
    cfa = frame.cfa
    fields = image_fields(
        frame.counts, PHOTOMETRIC_CFA if cfa.is_mosaic else PHOTOMETRIC_LINEAR_RAW
    )
    black = np.moveaxis(frame.black_tile, 0, -1)
    fields |= {
        Tag.SUBFILE_TYPE: Value.of(Kind.LONG, 0),
        Tag.ORIENTATION: Value.of(Kind.SHORT, frame.orientation),
        Tag.DNG_VERSION: Value.of(Kind.BYTE, [1, 4, 0, 0]),
        Tag.UNIQUE_MODEL: Value.text("camtwin"),
        Tag.BLACK_PERIOD: Value.of(Kind.SHORT, black.shape[:2]),
        Tag.BLACK_LEVEL: Value.of(Kind.RATIONAL, black),
        Tag.WHITE_LEVEL: Value.of(Kind.LONG, [round(frame.white_level)] * black.shape[2]),
    }
    if cfa.is_mosaic:
        fields[Tag.CFA_PERIOD] = Value.of(Kind.SHORT, cfa.period)
        fields[Tag.CFA_PATTERN] = Value.of(
            Kind.BYTE, np.array([PLANE_COLORS.index(c) for c in cfa.colors])[np.array(cfa.pattern)]
        )
        fields[Tag.CFA_PLANE_COLOR] = Value.of(
            Kind.BYTE, [PLANE_COLORS.index(c) for c in cfa.colors]
        )
    if len(cfa.colors) > 1:
        matrix = np.array([IDEAL_FILTERS[letter] for letter in cfa.colors]) @ XYZ_TO_SRGB
        if frame.calibrations:
            matrix = min(frame.calibrations, key=lambda item: abs(item.kelvin - 6504)).xyz_to_camera
        elif frame.color_matrix is not None:
            matrix = np.linalg.pinv(frame.color_matrix) @ XYZ_TO_SRGB
        fields[Tag.COLOR_MATRIX_1] = Value.of(Kind.SRATIONAL, matrix)
        fields[Tag.ILLUMINANT_1] = Value.of(Kind.SHORT, 21)
        if frame.white_balance is not None:
            fields[Tag.AS_SHOT_NEUTRAL] = Value.of(Kind.RATIONAL, 1 / np.array(frame.white_balance))
    return b"".join(tiff_parts(fields))

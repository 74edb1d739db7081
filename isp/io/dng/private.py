"""What our own DNGs keep in DNGPrivateData, so that a frame comes back as it was written.

The record is "camtwin", a zero byte, and one JSON object. It holds only what the standard tags
cannot express, or express only roughly. If another program has since changed one of those tags,
the record no longer describes the file and is ignored.
"""

import json
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from isp.cfa import Cfa
from isp.files import check_format
from isp.frame import RawFrame
from isp.io.dng.structure import Dng
from isp.io.tiff.directories import Value
from isp.io.tiff.tags import Tag
from isp.metadata import ColorCalibration, NoiseProfile
from isp.notes import Note
from isp.projection import Intrinsics

FORMAT = 1
_MARK = b"camtwin\0"
_SHADOWED_TAGS = (
    Tag.WIDTH, Tag.HEIGHT, Tag.SAMPLES, Tag.CFA_PATTERN, Tag.LINEARIZATION, Tag.BLACK_LEVEL,
    Tag.WHITE_LEVEL, Tag.COLOR_MATRIX_1, Tag.COLOR_MATRIX_2, Tag.ACTIVE_AREA,
)  # fmt: skip


def _checksum(value_of: Callable[[int], Value | None]) -> int:
    values = (value for value in map(value_of, _SHADOWED_TAGS) if value is not None)
    return zlib.crc32(b"".join(v.words.astype("<" + v.kind.dtype).tobytes() for v in values))


def encode_private(frame: RawFrame, order: list[int], tags: dict[int, Any]) -> bytes:
    """Return the record for a frame that is written with these tags."""
    record = {
        "format": FORMAT,
        "checksum": _checksum(tags.get),
        "colors": frame.cfa.colors,
        "pattern": frame.cfa.pattern,
        "planes": order,
        "black_level": frame.black_level,
        "white_level": frame.white_level,
        "clip_level": frame.clip_level,
        "linearization": frame.linearization,
        "color_matrix": frame.color_matrix,
        "calibrations": [(item.kelvin, item.xyz_to_camera) for item in frame.calibrations],
        "masked_rows": 0 if frame.masked_rows is None else len(frame.masked_rows),
        "masked_columns": 0 if frame.masked_columns is None else frame.masked_columns.shape[1],
        "gain": frame.exposure and frame.exposure.gain,
        "iso": frame.shot.iso,
        "model": frame.shot.model,
    }
    if frame.noise and min(frame.noise.shot) == 0:
        record["noise"] = frame.noise.shot, frame.noise.read
    if frame.intrinsics is not None:
        record["intrinsics"] = frame.intrinsics.model_dump()
    text = json.dumps(record, default=lambda array: array.tolist(), separators=(",", ":"))
    return _MARK + text.encode()


def read_private(dng: Dng, notes: list[str]) -> dict[str, Any] | None:
    """Return the record with its values typed, if the file has one that still holds."""
    tag = Tag.PRIVATE_DATA
    if tag not in dng.root or dng.source.peek(dng.root.span(tag)[0], len(_MARK)) != _MARK:
        return None
    text = "The record that camtwin left in the file is damaged, so only its DNG tags are used."
    damaged = Note(text, "damaged", "file")
    try:
        stored = dict(json.loads(dng.root.data(tag)[len(_MARK) :]))
    except (ValueError, TypeError, RecursionError):
        notes.append(damaged)
        return None
    record = check_format({str(key): item for key, item in stored.items()}, dng.source.name, FORMAT)
    if record.get("checksum") != _checksum(lambda code: dng.holder(code).value(code)):
        return None
    try:
        return _typed(record, dng)
    except (ValueError, TypeError, KeyError, OverflowError):
        notes.append(damaged)
        return None


def _typed(record: dict[str, Any], dng: Dng) -> dict[str, Any]:
    def optional(key: str, convert: Callable[[Any], Any]) -> Any:
        return None if record[key] is None else convert(record[key])

    def array(numbers: Any) -> np.ndarray:
        return np.array(numbers, np.float64)

    def positive(number: Any) -> float:
        if not 0 < float(number) < 2**32:
            raise ValueError
        return float(number)

    cfa = Cfa(str(record["colors"]), tuple(tuple(map(int, row)) for row in record["pattern"]))
    margins = int(record["masked_rows"]), int(record["masked_columns"])
    is_inside = 0 <= margins[0] <= dng.active.top and 0 <= margins[1] <= dng.active.left
    planes = list(record["planes"])
    # Two colours are written as three.
    counts = (2, 3) if len(cfa.colors) == 2 else (len(cfa.colors),)
    fits = len(planes) == len(dng.order) and len(planes) in counts
    if not (is_inside and fits) or bool(cfa.pattern) != bool(dng.cfa.pattern):
        raise ValueError
    noise = {}
    if "noise" in record:
        shot, read = (tuple(map(float, terms)) for terms in record["noise"])
        noise["noise"] = NoiseProfile(shot, read)
    return {
        "cfa": cfa,
        "order": [planes.index(color) for color in range(len(planes))],
        "black_level": array(record["black_level"]),
        "white_level": positive(record["white_level"]),
        "margins": margins,
        "gain": optional("gain", positive),
        "shot": {"iso": optional("iso", positive), "model": str(record["model"])},
        "fields": {
            **noise,
            "intrinsics": Intrinsics(**record["intrinsics"]) if "intrinsics" in record else None,
            "clip_level": optional("clip_level", float),
            "linearization": optional("linearization", array),
            "color_matrix": optional("color_matrix", array),
            "calibrations": tuple(
                ColorCalibration(positive(kelvin), array(matrix))
                for kelvin, matrix in record["calibrations"]
            ),
        },
    }

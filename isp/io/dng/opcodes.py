"""DNG opcode lists: lens shading, distortion and tone maps. They are always big-endian."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from isp.frame import RawFrame
from isp.metadata import GainMap, Warp
from isp.notes import Kind, Note

_WARP, _VIGNETTE, _MAP_TABLE, _MAP_POLYNOMIAL, _GAIN_MAP = 1, 3, 7, 8, 9
# The ISP finds and conceals bad pixels by itself.
_BAD_PIXELS = (4, 5)
_NAMES = {
    1: "WarpRectilinear", 2: "WarpFisheye", 3: "FixVignetteRadial", 6: "TrimBounds",
    7: "MapTable", 8: "MapPolynomial", 9: "GainMap", 10: "DeltaPerRow", 11: "DeltaPerColumn",
    12: "ScalePerRow", 13: "ScalePerColumn", 14: "WarpRectilinear2",
}  # fmt: skip
_SUBJECTS = {_WARP: "warp", _VIGNETTE: "gain_maps", _GAIN_MAP: "gain_maps"}
_MOST_OPCODES = 256
_LARGEST_GAIN = 64
_VIGNETTE_POINTS = 65


class _Area(NamedTuple):
    """The pixels and planes that an opcode changes."""

    top: int
    left: int
    bottom: int
    right: int
    plane: int
    planes: int
    row_pitch: int
    column_pitch: int


class ToneMap(NamedTuple):
    """A curve for part of a frame, sampled evenly from black (0) to white (1)."""

    where: tuple[slice, slice, slice]
    curve: np.ndarray


@dataclass
class Opcodes:
    """What a file's opcode lists ask for, gathered list by list.

    `shape` is the active area's, and `order` gives the file's plane for each colour of the frame.
    """

    shape: tuple[int, int]
    order: list[int]
    is_mosaic: bool
    gain_maps: list[GainMap] = field(default_factory=list)
    warp: Warp | None = None
    tone_maps: list[ToneMap] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    pixel_aspect: float = 1.0

    def read(self, data: bytes, stage: int) -> None:
        """Take in OpcodeList1, 2 or 3. Whatever is damaged or unknown becomes a note."""
        try:
            for code, body in _split(data):
                name = _NAMES.get(code, f"number {code}")
                try:
                    if code not in _BAD_PIXELS and not self._take(code, body, stage):
                        self._note(f"opcode {name} is not applied", "dropped", code)
                except (ValueError, struct.error):
                    self._note(f"opcode {name} is damaged, and not applied", "damaged", code)
        except (ValueError, struct.error):
            self._note(f"OpcodeList{stage} is damaged; the rest is not applied", "damaged")

    def _note(self, text: str, kind: Kind, code: int = 0) -> None:
        self.notes.append(Note(f"The file's {text}.", kind, _SUBJECTS.get(code, "opcodes")))

    def _take(self, code: int, body: bytes, stage: int) -> bool:
        if stage == 1:
            return False
        if code == _GAIN_MAP:
            return self._take_gain_map(body, has_colors=stage == 3 or not self.is_mosaic)
        if code == _VIGNETTE:
            self.gain_maps.append(_vignette(body, self.shape[0], self.shape[1] * self.pixel_aspect))
        elif code == _WARP and self.warp is None:
            self.warp = _warp(body, self.order)
        elif code in (_MAP_TABLE, _MAP_POLYNOMIAL) and stage == 2:
            self.tone_maps.append(_tone_map(code, body, self.shape))
        else:
            return False
        return True

    def _take_gain_map(self, body: bytes, *, has_colors: bool) -> bool:
        area = _area(body, self.shape)
        down, across, *place, planes = struct.unpack_from(">2I4dI", body, 32)
        if min(down, across, planes) < 1 or len(body) < 76 + 4 * down * across * planes:
            raise ValueError
        gains = np.frombuffer(body, ">f4", down * across * planes, 76).astype(np.float32)
        gains = gains.reshape(down, across, planes)
        # With one point in a direction, the spacing means nothing and is often 0.
        spacing = (place[0] if down > 1 else 1.0, place[1] if across > 1 else 1.0)
        is_placed = all(1e-6 < step < 1e3 for step in spacing) and _within(place[2:], 1e3)
        if not is_placed or not ((gains > 0) & (gains <= _LARGEST_GAIN)).all():
            raise ValueError
        pitch = area.row_pitch, area.column_pitch
        # A frame's maps cover all of it, so one for a part cannot be passed on.
        slack = np.maximum(pitch, 0.02 * np.array(self.shape))
        gaps = area.top, area.left, self.shape[0] - area.bottom, self.shape[1] - area.right
        if (np.array(gaps) > np.tile(slack, 2)).any():
            return False
        colors = len(self.order) if has_colors else 1
        if area.plane >= colors:
            raise ValueError
        if (planes == 1 and area.plane == 0 and area.planes >= colors) or colors == 1:
            gains = gains[..., :1]
        elif pitch == (1, 1):
            spread = np.ones((down, across, colors), np.float32)
            for plane in range(area.plane, min(area.plane + area.planes, colors)):
                spread[..., plane] = gains[..., min(plane, planes - 1)]
            gains = spread[..., self.order]
        else:
            return False
        offset = area.top % pitch[0], area.left % pitch[1]
        self.gain_maps.append(
            GainMap(np.ascontiguousarray(gains), (place[2], place[3]), spacing, offset, pitch)
        )
        return True


def _split(data: bytes) -> Iterator[tuple[int, bytes]]:
    count, place = struct.unpack_from(">I", data)[0] if data else 0, 4
    for index in range(count):
        code, _, _, length = struct.unpack_from(">4I", data, place)
        place += 16 + length
        if place > len(data) or index >= _MOST_OPCODES:
            raise ValueError
        yield code, data[place - length : place]


def _within(numbers: object, limit: float) -> bool:
    return bool((np.abs(np.asarray(numbers)) <= limit).all())


def _area(body: bytes, shape: tuple[int, int]) -> _Area:
    area = _Area(*struct.unpack_from(">8I", body))
    if min(area[5:]) < 1 or max(area[6:]) > 16:
        raise ValueError
    return area if any(area[:4]) else area._replace(bottom=shape[0], right=shape[1])


def _warp(body: bytes, order: list[int]) -> Warp:
    (planes,) = struct.unpack_from(">I", body)
    if planes not in (1, len(order)):
        raise ValueError
    *terms, x, y = struct.unpack_from(f">{6 * planes + 2}d", body, 4)
    rows = np.reshape(terms, (planes, 6))[order if planes > 1 else [0]]
    if not (_within(rows, 100) and (rows[:, 0] > 0.1).all() and 0 <= x <= 1 and 0 <= y <= 1):
        raise ValueError
    return Warp(tuple(map(tuple, rows.tolist())), (y, x))


def _vignette(body: bytes, height: float, width: float) -> GainMap:
    *terms, x, y = struct.unpack_from(">7d", body)
    if not (_within(terms, 1e4) and 0 <= x <= 1 and 0 <= y <= 1):
        raise ValueError
    places = np.linspace(0, 1, _VIGNETTE_POINTS)
    squares = ((places[:, None] - y) * height) ** 2 + ((places - x) * width) ** 2
    gains = np.polyval([*terms[::-1], 1.0], squares / squares.max())
    if not 0 < gains.min() <= gains.max() <= _LARGEST_GAIN:
        raise ValueError
    step = float(places[1])
    return GainMap(gains[..., None].astype(np.float32), (0.0, 0.0), (step, step))


def _tone_map(code: int, body: bytes, shape: tuple[int, int]) -> ToneMap:
    area = _area(body, shape)
    (count,) = struct.unpack_from(">I", body, 32)
    if code == _MAP_TABLE and 1 <= count <= 65536:
        table = np.frombuffer(body, ">u2", count, 36)
        curve = np.pad(table, (0, 65536 - count), "edge") / 65535
    elif code == _MAP_POLYNOMIAL and count <= 8:
        terms = struct.unpack_from(f">{count + 1}d", body, 36)
        if not _within(terms, 1e6):
            raise ValueError
        curve = np.polyval(terms[::-1], np.linspace(0, 1, 65536)).clip(-1, 1)
    else:
        raise ValueError
    where = (
        slice(area.top, area.bottom, area.row_pitch),
        slice(area.left, area.right, area.column_pitch),
        slice(area.plane, area.plane + area.planes),
    )
    return ToneMap(where, curve.astype(np.float32))


def encode_opcodes(frame: RawFrame, order: list[int]) -> tuple[bytes, bytes]:
    """Return a frame's OpcodeList2 (before demosaicing) and 3 (after). Either may be empty.

    `order` gives the frame's colour for each of the file's planes.
    """
    early: list[bytes] = []
    late: list[bytes] = []
    for gain_map in frame.gain_maps:
        gains = np.asarray(gain_map.gains, ">f4")
        gains = gains[..., order] if gains.shape[2] == len(order) else gains
        is_late = frame.cfa.is_mosaic and gains.shape[2] > 1
        planes = 1 if frame.cfa.is_mosaic and not is_late else len(frame.cfa.colors)
        area = _Area(*gain_map.offset, *frame.shape, 0, planes, *gain_map.pitch)
        grid = *gains.shape[:2], *gain_map.spacing, *gain_map.origin, gains.shape[2]
        body = struct.pack(">8I2I4dI", *area, *grid) + gains.tobytes()
        (late if is_late else early).append(_opcode(_GAIN_MAP, body))
    if frame.warp is not None:
        rows = np.array(frame.warp.coefficients)
        rows = rows[order] if len(rows) == len(order) else rows
        numbers = np.append(rows, frame.warp.center[::-1]).astype(">f8")
        count = struct.pack(">I", len(rows))
        late.append(_opcode(_WARP, count + numbers.tobytes()))
    return _opcode_list(early), _opcode_list(late)


def _opcode(code: int, body: bytes) -> bytes:
    optional = 1
    return struct.pack(">I4B2I", code, 1, 3, 0, 0, optional, len(body)) + body


def _opcode_list(opcodes: list[bytes]) -> bytes:
    return struct.pack(">I", len(opcodes)) + b"".join(opcodes) if opcodes else b""

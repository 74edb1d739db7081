"""The calibration shots: read one at a time, and checked to come from one camera and gain."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from isp.errors import InputError
from isp.files import PathLike, files_in
from isp.frame import RawFrame
from isp.io import PICTURE_SUFFIXES, RAW_SUFFIXES, DumpLayout, read_frames
from isp.linearization import linear_frame
from isp.notes import without_guess

Shots = PathLike | RawFrame | Iterable[PathLike | RawFrame]
_SMALLEST_REPEATS = 16


def listed(shots: Shots) -> list[Path | RawFrame]:
    """Return frames and files one by one, with a folder's RAW files in its place."""
    items: list[Path | RawFrame] = []
    for shot in [shots] if isinstance(shots, str | os.PathLike | RawFrame) else shots:
        if isinstance(shot, RawFrame):
            items.append(shot)
        elif not Path(shot).is_dir():
            items.append(Path(shot))
        elif found := files_in(shot, RAW_SUFFIXES):
            items += found
        else:
            raise InputError(f"{shot}: this folder holds no RAW files")
    return items


@dataclass
class Session:
    """Reads shots, which must all match the first."""

    dump: DumpLayout | None = None
    black: np.ndarray | None = None
    """Once it is measured, the black level that replaces the files' own."""
    firsts: dict[str, RawFrame] = field(default_factory=dict)
    """The first frame of each kind."""
    files: list[Path] = field(default_factory=list)
    notes: dict[str, str] = field(default_factory=dict)
    """Each warning from reading, and the first shot that had it."""
    _first_name: str = ""
    _mode: "Session | None" = None

    @property
    def first(self) -> RawFrame:
        """The first frame of all."""
        return next(iter(self.firsts.values()))

    def has_first_gain(self, frame: RawFrame) -> bool:
        """Whether a frame has the first one's gain, as far as the files say."""
        ours, theirs = _sensitivity(self.first), _sensitivity(frame)
        return not (ours and theirs) or abs(ours / theirs - 1) < 0.02

    def sensitivity(self, shot: Path | RawFrame) -> float:
        """Return a shot's ISO, or 0 if it states none."""
        frames = [shot] if isinstance(shot, RawFrame) else self._open(shot)
        return next(map(_sensitivity, frames), 0.0)

    def at_another_gain(self) -> "Session":
        """Return a session for shots of the same sensor mode at one other gain."""
        return replace(self, black=None, firsts={}, _first_name="", _mode=self)

    def read(self, shots: list[Path | RawFrame], kind: str) -> Iterator[tuple[str, RawFrame]]:
        """Yield (name, frame) with linear counts. Only a "chart" may have another gain."""
        for name, frame in self._frames(shots, kind):
            frame = linear_frame(frame)
            self.firsts.setdefault(kind, frame)
            self._first_name = self._first_name or name
            self._check(frame, name, any_gain=kind == "chart")
            if self.black is not None and self.has_first_gain(frame):
                frame = frame.replace(black_level=self.black)
            is_measured = kind == "dark" or self.black is not None
            for note in without_guess(frame.notes, "black_level") if is_measured else frame.notes:
                self.notes.setdefault(note, name)
            yield name, frame

    def _frames(self, shots: list[Path | RawFrame], kind: str) -> Iterator[tuple[str, RawFrame]]:
        for number, shot in enumerate(shots, 1):
            if isinstance(shot, RawFrame):
                yield f"{kind} {number}", shot
            else:
                for index, frame in enumerate(self._open(shot)):
                    yield f"{shot}, frame {index}" if index else str(shot), frame

    def _open(self, path: Path) -> Iterator[RawFrame]:
        if path.suffix.lower() in PICTURE_SUFFIXES - {".tif", ".tiff", ".npy", ".pgm"}:
            raise InputError(f"{path}: calibration needs RAW files, not developed pictures")
        self.files.append(path)
        return read_frames(path, dump=self.dump)

    def _check(self, frame: RawFrame, name: str, *, any_gain: bool) -> None:
        mode = self._mode or self
        wanted, found = (f"{x.shape[1]}x{x.shape[0]} {x.cfa}" for x in (mode.first, frame))
        if found != wanted:
            raise InputError(f"{name} is {found}, but {mode._first_name} is {wanted}")
        if min(np.floor_divide(frame.shape, frame.cfa.period)) < _SMALLEST_REPEATS:
            raise InputError(f"{name}: {found} is too small to calibrate from")
        if not 63 <= frame.white_level <= 65535:
            raise InputError(
                f"{name}: calibration needs counts of 6 to 16 bits, "
                f"but white is {frame.white_level:g}"
            )
        if not any_gain and not self.has_first_gain(frame):
            raise InputError(
                f"{name} has ISO {_sensitivity(frame):g}, but {self._first_name} has "
                f"{_sensitivity(self.first):g}; take both darks and flats at one gain at least"
            )


def _sensitivity(frame: RawFrame) -> float:
    """Return a frame's ISO, with base gain as 100 if it states only that, or 0 if unknown."""
    return frame.shot.iso or (100 * frame.exposure.gain if frame.exposure else 0.0)


def sites(frame: RawFrame) -> list[tuple[int, tuple]]:
    """Return each place in the pattern as (colour, index into the counts)."""
    if not frame.cfa.pattern:
        return [(color, np.s_[:, :, color]) for color in range(len(frame.cfa.colors))]
    down, across = frame.cfa.period
    pattern = np.ndenumerate(frame.cfa.pattern)
    return [(int(color), np.s_[y::down, x::across]) for (y, x), color in pattern]

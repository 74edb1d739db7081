"""A recorded focal stack as a camera: moving the lens picks a frame."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from isp import io
from isp.color import Encoding, is_srgb, srgb_decode
from isp.control.device import Capabilities, FocusRange
from isp.errors import InputError, SettingError
from isp.files import files_in
from isp.frame import RawFrame
from isp.inputs import as_frame_or_picture
from isp.metadata import Exposure, Readout

Item = str | PathLike[str] | np.ndarray | RawFrame
_EXPOSURE = Exposure(seconds=1 / 30)


class FocalStack:
    """A `Device` whose lens positions are the indices of recorded frames, read when captured.

    Parameters
    ----------
    source
        A folder of pictures or RAW files, taken in natural order; or a list of files, arrays or
        frames.
    start
        The index at which the lens stands.
    encoding
        "srgb" undoes the pictures' curve. Otherwise they are measured as they are.
    """

    def __init__(
        self,
        source: str | PathLike[str] | Sequence[Item],
        start: float = 0,
        *,
        encoding: Encoding = None,
    ) -> None:
        self._decodes = is_srgb(encoding, default=False)
        self.ignored: list[Path] = []
        """The folder's pictures that were taken for strays, or for second copies."""
        self.notes: dict[str, int] = {}
        """Each note on the frames that have been read, and the index of the first that had it."""
        if isinstance(source, str | PathLike):
            files = files_in(source, {*io.PICTURE_SUFFIXES, *io.RAW_SUFFIXES})
            self.items: list[Item] = list(_without_strays(files))
            self.ignored = [file for file in files if file not in self.items]
        else:
            self.items = list(source)
        if len(self.items) < 2:
            name = source if isinstance(source, str | PathLike) else "the list"
            raise InputError(
                f"{name}: a focal stack needs two pictures or RAW files at least, "
                f"and this has {len(self.items)}"
            )
        last = len(self.items) - 1
        if not 0 <= start <= last or start != int(start):
            raise SettingError(f"start must be a frame index from 0 to {last}, not {start:g}")
        focus = FocusRange(0, last, 1, recorded=True)
        self.capabilities = Capabilities((_EXPOSURE.seconds,) * 2, (1.0, 1.0), focus=focus)
        self._position = int(start)
        self._captures = 0
        self._shape: tuple[int, int] | None = None

    def set_exposure(self, exposure: Exposure) -> None:
        """Do nothing: the frames are already exposed."""

    def move_lens(self, position: float) -> None:
        """Pick the frame that the next capture gives."""
        self._position = min(max(round(position), 0), len(self.items) - 1)

    def capture(self) -> RawFrame:
        """Return the frame at the lens's position."""
        readout = Readout(self._captures, self._captures * _EXPOSURE.seconds, self._position)
        self._captures += 1
        return self.frame(self._position).replace(exposure=_EXPOSURE, readout=readout)

    def frame(self, index: int) -> RawFrame:
        """Read any frame without moving the lens."""
        item = self.items[index]
        frame = _as_frame(item, decodes=self._decodes)
        for note in frame.notes:
            self.notes.setdefault(note, index)
        self._shape = self._shape or frame.shape
        if frame.shape != self._shape:
            name = item if isinstance(item, str | PathLike) else f"frame {index}"
            raise InputError(
                f"{name}: this is {frame.shape[1]}x{frame.shape[0]}, but another frame of the "
                f"stack is {self._shape[1]}x{self._shape[0]}"
            )
        return frame


def _without_strays(files: list[Path]) -> list[Path]:
    # Among numbered frames, a picture without a number is a plot or a contact sheet.
    numbered = [file for file in files if any(map(str.isdigit, file.stem))]
    files = numbered if 2 * len(numbered) > len(files) else files
    # A camera may save each frame twice, as RAW and as JPEG. Only one of the two counts.
    frames: dict[str, Path] = {}
    for file in files:
        if file.stem not in frames or file.suffix.lower() not in io.RAW_SUFFIXES:
            frames[file.stem] = file
    return list(frames.values())


def _as_frame(item: Item, *, decodes: bool) -> RawFrame:
    read = as_frame_or_picture(item)
    if isinstance(read, RawFrame):
        return read
    frame = RawFrame(read, "mono" if read.ndim == 2 else "rgb")
    return RawFrame(srgb_decode(frame.normalized()), frame.cfa) if decodes else frame

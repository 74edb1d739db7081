"""The frames of a video or a folder, read one at a time."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from isp.errors import InputError
from isp.files import PathLike, check_input, files_in
from isp.io._formats import PICTURE_SUFFIXES
from isp.io.pictures.reader import read_picture
from isp.limits import check_size

VIDEO_SUFFIXES = frozenset({
    ".avi", ".h264", ".h265", ".hevc", ".m2ts", ".m4v", ".mjpeg", ".mkv", ".mov", ".mp4", ".mpeg",
    ".mpg", ".mts", ".mxf", ".ogv", ".ts", ".webm", ".wmv", ".y4m",
})  # fmt: skip
# Only these, since a playlist under a video's name would have FFmpeg open whatever it lists.
_CONTAINERS = "asf,avi,h264,hevc,jpeg_pipe,matroska,mjpeg,mov,mpeg,mpegts,mxf,ogg,yuv4mpegpipe"
# A transport stream is made of whole packets, each of which starts with a G.
_TS_PACKET_BYTES = 188
# Codes of ITU-T H.273.
_PQ, _HLG, _BT2020 = 16, 18, 9
# Diffuse white, by ITU-R BT.2408.
_PQ_WHITE_NITS, _HLG_WHITE_SIGNAL = 203, 0.75
# `camtwin record` draws this beside its clip, which may be among the frames.
_TIMELINE = ".timeline."


class PictureSequence:
    """A video, or a folder's pictures in natural order. Iterating gives (name, picture).

    A damaged frame or a change of size raises an InputError when its turn comes. Video comes
    upright; PQ and HLG become linear sRGB floats, with diffuse white at 1.

    Attributes
    ----------
    files
        A folder's pictures, or the video alone.
    fps
        A video's mean rate. A folder has none.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self.is_video = not self.path.is_dir()
        self.fps: float | None = None
        if self.is_video:
            self.files = [check_input(path, limit=sys.maxsize)]
            self._count = self._survey()
        else:
            pictures = files_in(path, PICTURE_SUFFIXES)
            self.files = [file for file in pictures if _TIMELINE not in file.name]
            self._count = len(self.files)
        if not self._count:
            kind = "video has no frames" if self.is_video else "folder holds no pictures"
            raise InputError(f"{path}: this {kind}")

    @staticmethod
    def is_one(path: PathLike) -> bool:
        """Tell whether a path is a folder, or is named like a video."""
        return os.path.isdir(path) or Path(path).suffix.lower() in VIDEO_SUFFIXES  # noqa: PTH112

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[tuple[str, np.ndarray]]:
        pictures = self._decoded() if self.is_video else map(read_picture, self.files)
        first = None
        for index, picture in enumerate(pictures):
            size = f"{picture.shape[1]}x{picture.shape[0]}"
            first = first or size
            if size != first:
                raise InputError(
                    f"{self._name(index)}: the size changes to {size}, from the {first} of "
                    f"{self._name(0)}"
                )
            yield self._name(index), picture

    def _name(self, index: int) -> str:
        return f"{self.path}, frame {index}" if self.is_video else str(self.files[index])

    @contextmanager
    def _opened(self) -> Iterator[tuple[Any, Any]]:
        """Yield the video's stream, and the class of FFmpeg's errors."""
        try:
            import av
        except ImportError:
            raise InputError(
                f'{self.path}: reading video needs PyAV: pip install "camtwin[video]"'
            ) from None
        try:
            options = {"format_whitelist": _CONTAINERS}
            container = av.open(
                str(self.path.absolute()), container_options=options, metadata_errors="ignore"
            )
        except av.FFmpegError as error:
            raise InputError(f"{self.path}: not a readable video: {error.strerror}") from None
        with container:
            stream = container.streams.best("video")
            if stream is None or stream.codec_context is None:
                raise InputError(f"{self.path}: it holds no video that can be decoded")
            yield stream, av.FFmpegError

    def _survey(self) -> int:
        """Count the frames without decoding them. Those of a lost end count too."""
        with self._opened() as (stream, failure):
            rate = stream.average_rate or stream.guessed_rate
            self.fps = float(rate) if rate else None
            shown = end = 0
            try:
                for packet in stream.container.demux(stream):
                    shown += bool(packet.size) and not packet.is_discard
                    end = max(end, (packet.pos or 0) + packet.size)
            except failure:
                return shown + 1
            # An MP4 lists every frame's place, so the list shows what a shortened file has lost.
            entries = getattr(stream, "index_entries", ())
            length = self.path.stat().st_size
            lost = sum(entry.pos >= length for entry in entries)
            # Y4M states no length, but holds nothing after its last frame.
            has_rest = stream.container.format.name == "yuv4mpegpipe" and 0 < end < length
            return shown + max(lost, has_rest, _stated_length(self.path) > length)

    def _decoded(self) -> Iterator[np.ndarray]:
        index, cause = 0, None
        with self._opened() as (stream, failure):
            # Otherwise the decoder paints over damage in silence.
            stream.codec_context.options = {"err_detect": "crccheck+explode"}
            try:
                for frame in stream.container.decode(stream):
                    if frame.is_corrupt:
                        cause = "its data is incomplete"
                        break
                    check_size(frame.height, frame.width, self._name(index))
                    yield np.ascontiguousarray(
                        np.rot90(_rgb(frame, stream), round(frame.rotation / 90))
                    )
                    index += 1
            except failure as error:
                cause = error.strerror
        if cause or index < self._count:
            cause = cause or "the video ends early"
            raise InputError(f"{self._name(index)}: it is damaged or missing ({cause})")


def _stated_length(path: Path) -> int:
    """Return the bytes that a Matroska, AVI or TS file should have, or 0. FFmpeg reads on."""
    with path.open("rb") as file:
        head = file.read(256)
    if head[::_TS_PACKET_BYTES] == b"GG":
        return -(-path.stat().st_size // _TS_PACKET_BYTES) * _TS_PACKET_BYTES
    # A recorder that cannot go back to write the length leaves all its bits set.
    if head.startswith(b"RIFF") and head[4:8] != b"\xff" * 4:
        return 8 + int.from_bytes(head[4:8], "little")
    segment = head.find(b"\x18\x53\x80\x67\x01") if head.startswith(b"\x1a\x45\xdf\xa3") else -1
    stated = head[segment + 5 : segment + 12]
    return segment + 12 + int.from_bytes(stated) if segment > 0 and stated != b"\xff" * 7 else 0


def _rgb(frame: Any, stream: Any) -> np.ndarray:
    codec = stream.codec_context
    is_hdr = codec.color_trc in (_PQ, _HLG)
    is_deep = is_hdr or frame.format.components[0].bits > 8
    picture = frame.to_ndarray(format="rgb48le" if is_deep else "rgb24")
    if not is_hdr:
        return picture
    levels, to_srgb = _hdr_decoding(codec.color_trc)
    return levels[picture] @ to_srgb.T if codec.color_primaries == _BT2020 else levels[picture]


@cache
def _hdr_decoding(curve: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the light of each 16-bit code, and the matrix from BT.2020's primaries."""
    import colour

    signal = np.linspace(0, 1, 1 << 16)
    if curve == _PQ:
        levels = colour.models.eotf_ST2084(signal) / _PQ_WHITE_NITS
    else:
        light = colour.models.oetf_inverse_BT2100_HLG
        levels = light(signal) / light(_HLG_WHITE_SIGNAL)
    matrix = colour.matrix_RGB_to_RGB("ITU-R BT.2020", "sRGB")
    return levels.astype(np.float32), matrix.astype(np.float32)

"""MP4 files that ordinary players show in the right colours."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from fractions import Fraction
from pathlib import Path
from types import ModuleType
from typing import Any, Self

import numpy as np

from isp.errors import InputError, OutputError, SettingError
from isp.files import PathLike, atomic_path

_SUFFIXES = (".mp4", ".m4v", ".mov")
_FPS_RANGE = (0.01, 1000)
# H.264 from the first that this FFmpeg has, else MPEG-4 part 2, which every build has.
_ENCODERS = {
    "libx264": {"preset": "superfast", "crf": "18"},
    "libopenh264": {},
    "mpeg4": {"qmin": "2", "qmax": "4"},
}
# Codes of ITU-T H.273. The pictures keep sRGB's curve, whose primaries are those of BT.709.
_BT709, _SRGB_CURVE, _LIMITED_RANGE = 1, 13, 1


def _pyav() -> ModuleType:
    try:
        import av
    except ImportError:
        raise SettingError('writing video needs PyAV: pip install "camtwin[video]"') from None
    return av


def check_clip(path: PathLike, fps: float) -> Fraction:
    """Refuse a clip that could not be written, before any work is done. Return the exact rate."""
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise SettingError(f"{path}: a clip's name must end in {', '.join(_SUFFIXES)}")
    if not _FPS_RANGE[0] <= fps <= _FPS_RANGE[1]:
        raise SettingError(f"fps must lie between {_FPS_RANGE[0]} and {_FPS_RANGE[1]}, not {fps}")
    _pyav()
    # 23.976, 29.97 and 59.94 stand for whole rates slowed by 1000/1001.
    slowed = Fraction(1000 * round(fps), 1001)
    is_slowed = fps > 20 and abs(fps - slowed) < 0.005
    return slowed if is_slowed else Fraction(fps).limit_denominator(1001)


class ClipWriter:
    """Encodes pictures inside a `with` block. The file appears only if the block succeeds.

    The clip is H.264 in 4:2:0, tagged with the BT.709 matrix and primaries, the sRGB curve and
    limited range. An FFmpeg without an H.264 encoder gives MPEG-4 part 2.

    Attributes
    ----------
    frames
        How many pictures were written.
    size
        The clip's (width, height). 4:2:0 needs even ones, so an odd last row or column is repeated.
    """

    def __init__(self, path: PathLike, fps: float = 30) -> None:
        self.path, self.rate = Path(path), check_clip(path, fps)
        self.frames = 0
        self.size = (0, 0)
        self._av = _pyav()
        self._shape: tuple[int, ...] = ()
        self._container: Any = None
        self._stream: Any = None
        self._converter = self._av.video.reformatter.VideoReformatter()

    def __enter__(self) -> Self:
        self._open = ExitStack()
        self._open.enter_context(self._file())
        return self

    def __exit__(self, *problem: Any) -> None:
        self._open.__exit__(*problem)

    def write(self, picture: np.ndarray) -> None:
        """Add a uint8 sRGB or grey picture."""
        if self._container is None:
            raise OutputError(f"{self.path}: write to a ClipWriter inside its `with` block")
        picture = np.asarray(picture)
        is_picture = picture.ndim >= 2 and picture.shape[2:] in ((), (3,)) and picture.size
        if picture.dtype != np.uint8 or not is_picture:
            raise InputError(
                f"a clip takes uint8 grey or RGB pictures, not {picture.dtype} of {picture.shape}"
            )
        rows, columns = picture.shape[:2]
        if self._stream is None:
            self._begin(rows, columns)
        if (rows, columns) != self._shape:
            raise InputError(
                f"a picture of {columns}x{rows} cannot join a clip of "
                f"{self._shape[1]}x{self._shape[0]}"
            )
        if picture.ndim == 2:
            picture = np.repeat(picture[..., None], 3, axis=2)
        if rows % 2 or columns % 2:
            picture = np.pad(picture, ((0, rows % 2), (0, columns % 2), (0, 0)), "edge")
        frame = self._converter.reformat(
            self._av.VideoFrame.from_numpy_buffer(np.ascontiguousarray(picture), format="rgb24"),
            format="yuv420p",
            dst_colorspace="ITU709",
            dst_color_range="MPEG",
        )
        frame.pts, frame.time_base = self.frames, 1 / self.rate
        self._container.mux(self._stream.encode(frame))
        self.frames += 1

    def _begin(self, rows: int, columns: int) -> None:
        self._shape, self.size = (rows, columns), (columns + columns % 2, rows + rows % 2)
        name = next(name for name in _ENCODERS if name in self._av.codecs_available)
        self._stream = self._container.add_stream(name, self.rate, options=dict(_ENCODERS[name]))
        codec = self._stream.codec_context
        codec.width, codec.height, codec.pix_fmt = *self.size, "yuv420p"
        codec.colorspace = codec.color_primaries = _BT709
        codec.color_trc, codec.color_range = _SRGB_CURVE, _LIMITED_RANGE
        # Whole frames on the encoder's own threads, so that it works while the camera does.
        codec.thread_type = "FRAME"
        if name != "libx264":
            codec.bit_rate = min(int(rows * columns * self.rate / 2) + 100_000, 200_000_000)

    @contextmanager
    def _file(self) -> Iterator[None]:
        with atomic_path(self.path) as temporary:
            # FFmpeg would find out only at the first packet that it cannot write here.
            temporary.touch()
            # With the index at the front, a clip plays while it downloads.
            options = {"movflags": "+faststart+write_colr"}
            kind = "mov" if self.path.suffix.lower() == ".mov" else "mp4"
            container = self._container = self._av.open(str(temporary), "w", kind, options)
            try:
                yield
                if self._stream is None:
                    raise OutputError(f"{self.path}: a clip needs at least one picture")
                container.mux(self._stream.encode(None))
                container.close()
            except self._av.FFmpegError as error:
                size = "x".join(map(str, self.size))
                raise OutputError(f"{self.path}: cannot write {size}: {error.strerror}") from None
            finally:
                self._container = None
                with suppress(self._av.FFmpegError):
                    container.close()

import sys
from fractions import Fraction

import av
import numpy as np
import pytest

from camtwin.recording import ClipWriter, develop_clip
from isp import InputError, OutputError, Pipeline, RawFrame, SettingError, io
from isp.video import steady_sequence

BARS = np.array([(255, 0, 0), (0, 255, 0), (0, 0, 255), (0, 0, 0), (255, 255, 255), (200, 140, 90)])
PICTURE = BARS.repeat(32, axis=0)[None].repeat(48, axis=0).astype(np.uint8)


def decoded(path):
    with av.open(str(path)) as file:
        return list(file.decode(video=0))


def test_samples_and_tags_are_bt709_in_limited_range(tmp_path):
    with ClipWriter(tmp_path / "a.mp4", 29.97) as clip:
        for _ in range(5):
            clip.write(PICTURE)
    with av.open(str(tmp_path / "a.mp4")) as file:
        stream = file.streams.video[0]
        codec = stream.codec_context
        assert (codec.name, codec.pix_fmt) == ("h264", "yuv420p")
        assert (codec.colorspace, codec.color_primaries, codec.color_range) == (1, 1, 1)
        assert (stream.frames, stream.average_rate) == (5, Fraction(30000, 1001))
    planes = decoded(tmp_path / "a.mp4")[-1].to_ndarray()
    luma = BARS @ (0.2126, 0.7152, 0.0722) / 255
    assert planes[24, 16::32] == pytest.approx(16 + 219 * luma, abs=2)
    blue = planes[48:60].reshape(24, 96)[12, 8::16]
    assert blue == pytest.approx(128 + 224 * (BARS[:, 2] / 255 - luma) / 1.8556, abs=2)
    data = (tmp_path / "a.mp4").read_bytes()
    assert data.index(b"moov") < data.index(b"mdat")


def test_without_x264_another_encoder_serves(tmp_path, monkeypatch):
    monkeypatch.setattr(av, "codecs_available", {"mpeg4"})
    with ClipWriter(tmp_path / "a.mp4") as clip:
        clip.write(PICTURE)
    picture = decoded(tmp_path / "a.mp4")[0].to_ndarray(format="rgb24")
    assert picture[24, 16::32] == pytest.approx(BARS, abs=5)


@pytest.mark.parametrize("shape", [(1, 1), (33, 47), (32, 47, 3)])
def test_odd_sizes_and_gray_pictures(tmp_path, shape):
    with ClipWriter(tmp_path / "a:b ü.MP4") as clip:
        clip.write(np.full(shape, 120, np.uint8))
    picture = decoded(tmp_path / "a:b ü.MP4")[0].to_ndarray(format="rgb24")
    assert picture.shape[:2] == tuple(length + length % 2 for length in shape[:2])
    assert picture == pytest.approx(120, abs=3)


@pytest.mark.parametrize("problem", [KeyboardInterrupt, SystemExit, InputError])
def test_an_interruption_leaves_the_old_file_and_nothing_else(tmp_path, problem):
    (tmp_path / "a.mp4").write_text("old")
    with pytest.raises(problem), ClipWriter(tmp_path / "a.mp4") as clip:
        for _ in range(40):
            clip.write(PICTURE)
        raise problem("stop")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_what_cannot_be_written_is_refused(tmp_path, monkeypatch):
    with pytest.raises(OutputError, match="at least one"), ClipWriter(tmp_path / "a.mp4"):
        pass
    with pytest.raises(InputError, match="uint8"), ClipWriter(tmp_path / "a.mp4") as clip:
        clip.write(PICTURE / 255)
    with pytest.raises(OutputError, match="40000x2"), ClipWriter(tmp_path / "a.mp4") as clip:
        clip.write(np.zeros((2, 40000), np.uint8))
    assert not list(tmp_path.iterdir())
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(SettingError, match=r"camtwin\[video\]"):
        ClipWriter(tmp_path / "a.mp4")


def test_files_become_a_steady_clip(tmp_path):
    pipeline, files = Pipeline.preset("realtime"), [tmp_path / f"{n}.dng" for n in range(7)]
    ramp = np.linspace(100, 400, 64 * 48).reshape(48, 64)
    for n, file in enumerate(files):
        counts = (ramp * (1 + 0.2 * (n % 2)))[: 32 if n == 6 else 48].astype(np.uint16)
        io.write_dng(file, RawFrame(counts, "rggb", 0, 1023, white_balance=(1, 1, 1)))
    changes = steady_sequence(map(io.read_raw, files), pipeline)
    report = develop_clip(files[:6], None, changes[:6], pipeline, tmp_path / "a.mp4", 12)
    assert (report["frames"], report["seconds"], report["width"]) == (6, 0.5, 64)
    levels = [frame.to_ndarray(format="rgb24").mean() for frame in decoded(tmp_path / "a.mp4")]
    assert len(levels) == 6
    assert np.ptp(levels) < 1.5
    with pytest.raises(InputError, match=r"6\.dng: a picture of 64x32"):
        develop_clip(files, None, changes, pipeline, tmp_path / "b.mp4")
    assert not (tmp_path / "b.mp4").exists()

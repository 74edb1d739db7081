from fractions import Fraction

import av
import cv2
import numpy as np
import pytest

from camtwin.recording import ClipWriter
from isp import InputError
from isp.io import PictureSequence

NOISE = np.random.default_rng(0).integers(0, 256, (8, 48, 64, 3), np.uint8)


def write_video(path, pictures, codec="libx264", layout="yuv420p", *, times=None, turn=0, **tags):
    options = {"movflags": "+faststart"} if path.suffix == ".mp4" else {}
    with av.open(str(path), "w", options=options) as file:
        stream = file.add_stream(codec, 30)
        stream.height, stream.width, stream.pix_fmt = *pictures[0].shape[:2], layout
        for key, value in {"time_base": Fraction(1, 30), **tags}.items():
            setattr(stream.codec_context, key, value)
        if turn:
            stream.set_display_rotation(turn)
        for time, picture in zip(times or range(len(pictures)), pictures, strict=True):
            kind = "rgb24" if picture.dtype == np.uint8 else "rgb48le"
            frame = av.VideoFrame.from_ndarray(picture, format=kind)
            frame.pts, frame.time_base = time, Fraction(1, 30)
            file.mux(stream.encode(frame))
        file.mux(stream.encode(None))
    return path


def pictures(path):
    return np.array([picture for _, picture in PictureSequence(path)])


def test_a_phones_video_comes_upright_as_opencv_shows_it(tmp_path):
    corner = np.zeros((48, 64, 3), np.uint8)
    corner[:16, :16] = 255
    path = write_video(tmp_path / "a.mov", [corner] * 2, turn=-90)
    peer = cv2.VideoCapture(str(path)).read()[1][..., ::-1]
    assert peer.shape == (64, 48, 3)
    assert np.abs(pictures(path)[0] - peer.astype(int)).max() < 8


def test_a_variable_rate_gives_each_frame_once(tmp_path):
    greys = [np.full((48, 64, 3), 40 * step, np.uint8) for step in range(6)]
    path = write_video(tmp_path / "a.mp4", greys, times=[0, 1, 2, 6, 7, 11])
    assert pictures(path).mean(axis=(1, 2, 3)) == pytest.approx(40 * np.arange(6), abs=3)
    assert 10 < PictureSequence(path).fps < 25


def test_colours_follow_the_videos_own_matrix(tmp_path):
    with ClipWriter(tmp_path / "a.mp4") as clip:
        clip.write(np.full((48, 64, 3), (30, 200, 60), np.uint8))
    assert pictures(tmp_path / "a.mp4")[0, 9, 9] == pytest.approx([30, 200, 60], abs=4)


@pytest.mark.parametrize(("curve", "white", "gray"), [(18, 0.75, 0.38), (16, 0.58, 0.38)])
def test_hdr_video_becomes_linear_light(tmp_path, curve, white, gray):
    # The signals are BT.2408's for diffuse white and a grey card, which PQ shows at 26 of 203 nits.
    frames = [np.full((48, 64, 3), round(65535 * level), np.uint16) for level in (white, gray)]
    tags = {"color_trc": curve, "color_primaries": 9}
    path = write_video(tmp_path / "a.mkv", frames, "ffv1", "yuv444p10le", **tags)
    wanted = [1, 0.18 if curve == 18 else 26 / 203]
    assert pictures(path).mean(axis=(1, 2, 3)) == pytest.approx(wanted, rel=0.05)


@pytest.mark.parametrize(
    ("name", "codec"), [("a.mp4", "libx264"), ("a.mkv", "libx264"), ("a.avi", "mpeg4")]
)
def test_a_shortened_video_gives_its_first_frames_and_names_the_next(tmp_path, name, codec):
    path = write_video(tmp_path / name, NOISE, codec)
    whole, read = pictures(path), []
    assert len(whole) == len(NOISE)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.raises(InputError, match=rf"{name}, frame \d: it is damaged or missing") as error:
        read.extend(picture for _, picture in PictureSequence(path))
    assert read and f"frame {len(read)}:" in str(error.value)
    assert np.array_equal(read, whole[: len(read)])


@pytest.mark.parametrize(("name", "codec"), [("a.ts", "libx264"), ("a.y4m", "rawvideo")])
def test_a_stream_without_a_length_is_known_to_be_cut(tmp_path, name, codec):
    path = write_video(tmp_path / name, [np.zeros((48, 64, 3), np.uint8)] * 8, codec)
    assert len(pictures(path)) == 8
    path.write_bytes(path.read_bytes()[:-186])
    with pytest.raises(InputError, match=rf"{name}, frame \d: it is damaged or missing"):
        pictures(path)


def test_a_folder_is_read_in_natural_order_without_strays(tmp_path):
    for number in (10, 9, 100):
        cv2.imwrite(str(tmp_path / f"f{number}.png"), np.full((4, 6), number, np.uint8))
    for stray in ("notes.txt", "._f9.png", "Thumbs.db", "clip.timeline.png"):
        (tmp_path / stray).write_text("stray")
    assert pictures(tmp_path)[:, 0, 0].tolist() == [9, 10, 100]

import json
from pathlib import Path

import cv2
import numpy as np
import OpenEXR
import pytest

from camtwin import recording
from isp.io import PictureSequence

PHONE = ("--camera", "phone", "--motion", "none", "--temporal", 1)
PLACES = [6, 16, 26, 36]


def bar(index, rows=48):
    picture = np.full((rows, 48), 80, np.uint8)
    picture[:, PLACES[index] : PLACES[index] + 6] = 200
    return picture


def places(path):
    profiles = (picture.mean(axis=(0, 2)) for _, picture in PictureSequence(path))
    return [round(np.flatnonzero(one > one.mean() * 1.2).mean() - 2.5) for one in profiles]


@pytest.fixture
def frames(tmp_path):
    (tmp_path / "frames").mkdir()
    for index in range(4):
        cv2.imwrite(str(tmp_path / f"frames/{index + 8}.png"), bar(index))
    return Path("frames")


@pytest.fixture
def video(tmp_path):
    # A portrait, and faster than the phone can be read.
    with recording.ClipWriter(tmp_path / "in.mp4", 120) as clip:
        for index in range(4):
            clip.write(bar(index, rows=80))
    return Path("in.mp4")


def test_each_frame_of_a_video_gives_one_frame(camtwin, video):
    run = camtwin("record", video, *PHONE, "--json")
    assert [run.json[key] for key in ("captures", "fps", "width", "height")] == [4, 120, 48, 80]
    assert places("clip.mp4") == PLACES and "line_time_us is lowered" in run.err


def test_another_rate_keeps_the_length(camtwin, video):
    assert camtwin("record", video, *PHONE, "--fps", 60).status == 0
    assert places("clip.mp4") == PLACES[::2]


def test_depth_follows_the_frames(camtwin, frames):
    Path("depth").mkdir()
    for index in range(4):
        np.save(f"depth/{index}.npy", np.full((48, 48), [1.0, 0.5, 4.0, np.inf][index]))
    assert camtwin("record", frames, *PHONE, "--depth", "depth", "--json").json["frames"] == 4
    assert recording.read_log("clip.log.csv")["true_position"] == pytest.approx([1, 2, 0.25, 0])
    before = Path("clip.mp4").read_bytes()
    Path("depth/3.npy").unlink()
    run = camtwin("record", frames, *PHONE, "--depth", "depth")
    assert run.status == 1 and "depth: 3 depth maps for the 4 frames of frames" in run.err
    assert Path("clip.mp4").read_bytes() == before


@pytest.mark.parametrize("command", [("record", *PHONE), ("apply", "median:size=3")])
def test_a_bad_frame_is_named_and_nothing_finished_is_lost(camtwin, frames, command):
    arguments = (command[0], frames, *command[1:], "-o", "clip.mp4")
    good = (frames / "10.png").read_bytes()
    (frames / "10.png").write_bytes(good[:60])
    run = camtwin(*arguments)
    assert run.status == 1 and "10.png: the picture is damaged" in run.err
    assert places("clip.mp4") == PLACES[:2]
    (frames / "10.png").write_bytes(good)
    cv2.imwrite(str(frames / "11.png"), bar(3, rows=40))
    run = camtwin(*arguments)
    assert run.status == 1 and "11.png" in run.err and "48x40" in run.err
    assert places("clip.mp4") == PLACES[:2] and places("clip.partial.mp4") == PLACES[:3]
    assert not list(Path().glob(".*"))


def test_apply_writes_a_file_for_each_frame_and_goes_on_after_a_bad_one(camtwin, frames, video):
    (frames / "9.png").write_text("damaged")
    run = camtwin("apply", frames, "median:size=3", "-o", "out/{}.npy")
    assert run.status == 1 and "9.png" in run.err
    assert {file.stem for file in Path("out").iterdir()} == {"8", "10", "11"}
    assert np.array_equal(np.load("out/11.npy"), cv2.medianBlur(bar(3), 3))
    assert camtwin("apply", video, "median:size=3", "-o", "each").status == 0
    assert places("each") == PLACES


def test_apply_shows_renders_in_srgb_and_keeps_their_light_exact(camtwin):
    Path("renders").mkdir()
    light = np.full((48, 48, 3), 0.216, np.float32)
    light[:16] = 9
    for name in "ab":
        OpenEXR.File({}, {"RGB": light}).write(f"renders/{name}.exr")
    Path("renders/b.exr").write_bytes(Path("renders/b.exr").read_bytes()[:-20])
    run = camtwin("apply", "renders", "median:size=3", "-o", "seen", "-o", "out/{}.npy", "--json")
    (problem,) = json.loads(run.out)["problems"]
    assert run.status == 1 and "b.exr: the EXR picture is damaged" in problem
    assert np.unique(cv2.imread("seen/a.png")).tolist() == [128, 255]
    assert np.array_equal(np.load("out/a.npy"), light)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("record", "in.mp4", "-o", "in.mp4"), "would overwrite the input"),
        (("apply", "frames", "canny", "-o", "frames"), "would overwrite the input"),
        (("apply", "in.mp4", "canny", "-o", "one.png"), "many frames go into"),
        (("record", "cat", "--motion", "estimate"), "is for a video"),
        (("shoot", "in.mp4"), "camtwin record"),
    ],
)
def test_wrong_uses_are_explained(camtwin, frames, video, arguments, words):
    run = camtwin(*arguments)
    assert run.status == 1 and words in run.err

import csv
import sys
from pathlib import Path

import av
import numpy as np
import pytest

import scenes
from camtwin import recording
from isp import InputError, Pipeline
from isp.control import Firmware
from sensor_sim import Camera, SimulatedCamera

SMALL = ("--size", "192x108")


def pictures(path):
    with av.open(str(path)) as file:
        return np.array([frame.to_ndarray(format="rgb24") for frame in file.decode(video=0)])


@pytest.fixture
def firmware():
    return Firmware(SimulatedCamera(Camera.load().resized(96, 64), scenes.load("cat", lux=2)))


def test_the_default_clip_shows_focus_and_exposure_at_work(camtwin):
    report = camtwin("record", "--size", "320x180", "--seconds", 3, "--fps", 25, "--json").json
    clip, log = pictures("clip.mp4"), recording.read_log("clip.log.csv")
    assert clip.shape == (75, 180, 320, 3)
    assert (report["frames"], report["captures"], report["fps"]) == (75, 75, 25)
    assert log["seconds"] == pytest.approx(np.arange(75) / 25)
    comes, goes, dims = np.flatnonzero(log["event"] != "")
    for frame in (comes - 1, goes - 1, -1):
        assert log["lens_position"][frame] == pytest.approx(log["true_position"][frame], abs=0.15)
    assert log["true_position"][goes - 1] > 3 * log["true_position"][0]
    assert clip[dims].mean() < 0.6 * clip[0].mean()
    assert clip[-1].mean() == pytest.approx(clip[0].mean(), abs=8)
    timed = log["stage_demosaic_ms"][log["warm_up"] == 0]
    median = 1e3 * report["budget"]["stages"]["demosaic"]["p50_seconds"]
    assert median == pytest.approx(np.percentile(timed, 50, method="inverted_cdf"), rel=0.01)
    assert Path(report["timeline"]).read_bytes().startswith(b"\x89PNG")


def test_a_budget_out_of_reach_is_reported_and_cues_act(camtwin):
    cue = "0.5:firmware.exposure.compensation_stops=-2"
    run = camtwin("record", "cat", *SMALL, "--seconds", 1, "--budget", "0.001ms", "--at", cue)
    assert run.status == 0
    assert "cannot be met" in run.err
    assert "miss the budget of: total" in run.out
    with Path("clip.log.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert (rows[-1]["format"], rows[-1]["missed"], rows[0]["given_up"]) == ("1", "total", "")
    assert "demosaic.method=bilinear" in rows[-1]["given_up"]
    assert float(rows[-1]["exposure_seconds"]) < 0.3 * float(rows[0]["exposure_seconds"])


def test_a_long_shutter_repeats_pictures_and_keeps_time(camtwin):
    options = ("--seconds", 1, "--shutter", "1/10", "--camera", "phone", "--json")
    report = camtwin("record", "cat", *SMALL, *options).json
    assert len(pictures("clip.mp4")) == 30
    assert recording.read_log("clip.log.csv")["frame"].tolist() == list(range(0, 30, 3))
    assert "repeated" in report["notes"][-1]


def test_temporal_denoising_calms_the_clip(firmware, tmp_path):
    noise = {}
    for frames in (1, 8):
        recording.record(firmware, tmp_path / "a.mp4", seconds=0.6, temporal_frames=frames)
        noise[frames] = np.diff(pictures(tmp_path / "a.mp4")[10:].astype(float), axis=0).std()
    assert noise[8] < 0.5 * noise[1]


def test_a_pipeline_may_end_in_operations(firmware, tmp_path):
    pipeline = Pipeline.preset("realtime").with_operations([("otsu", {})])
    files = {"log": tmp_path / "a.csv", "timeline": tmp_path / "a.svg"}
    recording.record(firmware, tmp_path / "a.mp4", seconds=0.01, pipeline=pipeline, **files)
    (mask,) = pictures(tmp_path / "a.mp4")
    assert (np.abs(mask - 127.5) > 100).mean() > 0.99
    assert recording.read_log(files["log"])["stage_operations_ms"][0] > 0


def test_an_interrupted_recording_leaves_nothing(firmware, tmp_path):
    def interrupt():
        raise KeyboardInterrupt

    files = {"log": tmp_path / "a.csv", "timeline": tmp_path / "a.png"}
    with pytest.raises(KeyboardInterrupt):
        cues = [recording.Cue(0.3, "", interrupt)]
        recording.record(firmware, tmp_path / "a.mp4", cues=cues, **files)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["-o", "clip.avi"], "must end in .mp4"),
        (["--fps", "0"], "fps must lie"),
        (["--fps", "nan"], "fps must lie"),
        (["--seconds", "-1"], "seconds must be above 0"),
        (["--seconds", "1e12"], "at most 1,000,000 frames"),
        (["--budget", "denois=2ms"], "did you mean 'denoise'"),
        (["--temporal", "0"], "1 to 256"),
        (["--at", "scene.lux=3"], "write SECONDS:"),
        (["--at", "9:scene.lux=3"], "runs from 0 to 5"),
        (["--at", "1:scene.luxx=3"], "did you mean 'lux'"),
        (["--log", "clip.mp4"], "would overwrite"),
        (["--timeline", "a.txt"], "plot's name"),
    ],
)
def test_bad_options_give_one_message_and_no_file(camtwin, tmp_path, arguments, words):
    run = camtwin("record", "flat", *SMALL, *arguments)
    assert run.status == 1
    assert words in run.err
    assert not list(tmp_path.iterdir())


def test_without_pyav_it_names_the_extra(camtwin, monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    run = camtwin("record")
    assert (run.status, run.err.count("\n")) == (1, 1)
    assert "camtwin[video]" in run.err


@pytest.mark.parametrize(
    ("text", "words"),
    [("format,gain\n2,1\n", "newer"), ("a,b\n1,2\n", "not a log"), ("format,a\n1\n", "not a log")],
)
def test_other_files_are_not_read_as_logs(tmp_path, text, words):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        recording.read_log(tmp_path / "a.csv")

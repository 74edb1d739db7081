import pickle

import numpy as np
import pytest

from isp import Pipeline, RawFrame, SettingError
from isp.pipeline import TunedSensor
from isp.video import steady_pipeline, steady_sequence

SENSOR = TunedSensor(width=64, height=48, white_level=4095, cfa="RGGB")
TUNING = Pipeline.preset("realtime").with_sensor(SENSOR)


def frame(shape=(48, 64), cfa="rggb", white=4095, level=0.2):
    counts = np.random.default_rng(0).uniform(0.9, 1.1, shape) * level * white
    return RawFrame(counts.astype(np.uint16), cfa, 0, white, white_balance=(1, 1, 1))


def doubts(pipeline, frame):
    return [note for note in pipeline.process(frame).notes if "tuning" in note]


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ({"shape": (48, 80)}, "size: 64x48 pixels, not 80x48 pixels"),
        ({"white": 1023}, "depth: 12 bits (white at 4095), not 10 bits (white at 1023)"),
        ({"white": 8191}, "not 13 bits"),
        ({"cfa": "bggr"}, "pattern: rggb, not bggr"),
    ],
)
def test_another_sensor_gets_one_note_that_says_what_differs(other, words):
    (note,) = doubts(TUNING, frame(**other))
    assert words in note and note.kind == "doubtful"


def test_the_same_sensor_gets_none_even_with_a_lower_white():
    assert not doubts(TUNING, frame()) and not doubts(TUNING, frame(white=3700))


def test_every_copy_keeps_the_sensor(tmp_path):
    TUNING.save(tmp_path / "a.toml")
    copies = [
        Pipeline.load(tmp_path / "a.toml"),
        TUNING.updated({"denoise.strength": 2}),
        TUNING.with_operations([("median", {})]),
        TUNING.with_absolute_paths(),
        pickle.loads(pickle.dumps(TUNING)),
    ]
    assert [copy.sensor for copy in copies] == [SENSOR] * 5


def test_only_a_file_with_a_sensor_needs_format_2():
    assert TUNING.to_toml().startswith("format = 2\n")
    for nothing in (None, TunedSensor()):
        assert TUNING.with_sensor(nothing).to_toml().startswith("format = 1\n")


@pytest.mark.parametrize("text", ["sensor = 3", "[sensor]\nwidht = 3", "[sensor]\ncfa = 'abc'"])
def test_a_wrong_sensor_is_refused(tmp_path, text):
    (tmp_path / "a.toml").write_text(f"{text}\n[[stages]]\nname = 'demosaic'")
    with pytest.raises(SettingError, match=r"a\.toml: .*sensor"):
        Pipeline.load(tmp_path / "a.toml")


@pytest.mark.parametrize(("white", "count"), [(4095, 0), (1023, 1)])
def test_steadying_neither_makes_nor_hides_another_depth(white, count):
    frames = [frame(white=white, level=level) for level in (0.02, 0.03, 0.02)]
    for one, changes in zip(frames, steady_sequence(frames, TUNING), strict=True):
        assert len(doubts(steady_pipeline(TUNING), one.replace(**changes))) == count

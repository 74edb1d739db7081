import numpy as np

from isp import Pipeline, RawFrame
from isp.metadata import GainMap, Warp


def test_a_correction_that_a_pipeline_skips_gets_a_note():
    maps = (GainMap(np.ones((2, 2, 1)), (0, 0), (1, 1)),)
    frame = RawFrame(np.ones((16, 16)), warp=Warp(((1, 0.1, 0, 0, 0, 0),)), gain_maps=maps)

    def dropped(preset):
        notes = Pipeline.preset(preset).process(frame).notes
        return [note.subject for note in notes if note.kind == "dropped"]

    assert dropped("photo") == []
    assert dropped("realtime") == ["warp"]
    assert dropped("neutral") == ["gain_maps", "warp"]

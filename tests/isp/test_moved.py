import importlib
import pickle

import pytest

from isp._moved import MOVED


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_gives_the_module_itself(old):
    module = importlib.import_module(old)
    assert module is importlib.import_module(MOVED[old])
    assert module.__spec__.name == MOVED[old]


def test_old_names_and_old_pickles_load():
    from isp.engine.workers import Workers
    from isp.merging import merge_hdr
    from isp.pipeline import crew

    assert crew.Crew is Workers
    assert pickle.loads(b"cisp.control.merging.raw\nmerge_hdr\n.") is merge_hdr

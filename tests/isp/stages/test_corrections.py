import pytest

from bench.suites.corrections import CASES, score


@pytest.mark.parametrize("name", CASES)
def test_a_correction_removes_its_artefact_and_leaves_a_clean_frame_alone(name):
    removed, harm = score(CASES[name])
    assert removed >= 0.9
    assert harm <= 0.001

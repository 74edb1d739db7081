import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isp import Budget, SettingError
from isp.pipeline import Timekeeper


@pytest.mark.parametrize(
    ("text", "limits"),
    [
        ("8", {"total": 0.008}),
        (" 0.5 S", {"total": 0.5}),
        ("50fps", {"total": 0.02}),
        ("10, Color-Denoise=2.5ms", {"total": 0.01, "color_denoise": 0.0025}),
        (["denoise=3", "10"], {"total": 0.01, "denoise": 0.003}),
    ],
)
def test_budgets_are_read_as_typed(text, limits):
    assert Budget.parse(text).limits == pytest.approx(limits)


@pytest.mark.parametrize("text", ["", "0", "-3ms", "nan", "1e999", "2,5ms", "denoise=", "3 hours"])
def test_what_is_no_budget_is_refused(text):
    with pytest.raises(SettingError, match="budget"):
        Budget.parse(text)


@given(st.lists(st.floats(1e-6, 100), min_size=1, max_size=300))
def test_percentiles_and_misses_agree_with_numpy(times):
    keeper = Timekeeper(Budget(seconds=3, stages={"a": 1}))
    for seconds in times:
        keeper.add({"a": seconds, "b": 0.5})
    found = keeper.latencies()
    for name, values, limit in (("a", np.array(times), 1), ("total", np.add(times, 0.5), 3)):
        exact = np.percentile(values, [50, 99], method="inverted_cdf")
        assert [found[name].p50_seconds, found[name].p99_seconds] == pytest.approx(exact, rel=0.005)
        assert found[name].missed == (values > limit).sum()
    assert (keeper.missed, found["b"].missed) == (found["a"].missed, 0)


def test_memory_does_not_grow_with_the_frames():
    keeper, sizes = Timekeeper(), []
    for times in np.random.default_rng(0).uniform(0.01, 0.02, (2, 5000)).tolist():
        for seconds in times:
            keeper.add({"a": seconds})
        sizes.append(len(pickle.dumps(keeper)))
    assert sizes[1] < sizes[0] + 100

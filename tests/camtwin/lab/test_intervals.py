import numpy as np
import pytest
from scipy import stats

from camtwin.lab.intervals import Estimate, Jackknife


def of_mean(values):
    return Jackknife.of(np.array(values, float)[:, None], lambda means: means[0])


def test_a_mean_gets_students_interval_and_a_difference_the_paired_one():
    first, second = np.random.default_rng(0).normal(30, 3, (2, 7))
    own, paired = of_mean(first).estimate(), (of_mean(first) - of_mean(second)).estimate()
    assert (own.low, own.high) == pytest.approx(stats.ttest_1samp(first, 0).confidence_interval())
    expected = stats.ttest_rel(first, second).confidence_interval()
    assert (paired.low, paired.high) == pytest.approx(expected)


def test_one_scene_gives_no_interval():
    assert of_mean([3]).estimate() == Estimate(3)
    assert of_mean([1]).rate_estimate(50) == Estimate(1)


def test_a_perfect_rate_keeps_a_width_near_wilsons():
    estimate = of_mean([1] * 200).rate_estimate(200)
    wilson = stats.binomtest(200, 200).proportion_ci(method="wilson")
    assert (estimate.low, estimate.high) == pytest.approx(wilson, abs=5e-4)


def test_rate_intervals_cover_when_scenes_differ_widely():
    random = np.random.default_rng(1)
    covered = naive = 0
    for _ in range(400):
        successes = random.binomial(40, random.beta(1.5, 0.5, 10))
        estimate = of_mean(successes / 40).rate_estimate(400)
        covered += estimate.low <= 0.75 <= estimate.high
        naive += abs(estimate.value - 0.75) < 1.96 * np.sqrt(0.75 * 0.25 / 400)
    assert covered / 400 > 0.92
    assert naive / 400 < 0.5

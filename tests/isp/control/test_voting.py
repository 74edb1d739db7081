import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isp.control.locus import candidate_lights, log_chroma
from isp.control.statistics import Statistics
from isp.control.voting import count_votes, elect

pytestmark = pytest.mark.kernels


def plain_votes(zones, power):
    logs = np.log(zones + 0.003 * zones.max())
    brightness, chroma = logs.mean(axis=1), logs - logs.mean(axis=1, keepdims=True)
    weights = np.exp(power * np.minimum(brightness - np.sort(brightness)[-4:][0], 0))
    chroma, weights = chroma[weights > 0.003], weights[weights > 0.003]
    members = np.unique(np.rint(chroma[:, 1:] / 0.06) + 0, axis=0, return_inverse=True)[1].ravel()
    totals = np.bincount(members, weights)
    means = np.transpose([np.bincount(members, weights * column) / totals for column in chroma.T])
    return means, totals**0.7 / (totals**0.7).sum()


def grayness(lights, chroma):
    return (0.01 / (((lights[:, None] - chroma) ** 2).sum(axis=2) + 0.01)) ** 2


def scene(seed, side, colors):
    random = np.random.default_rng(seed)
    zones = random.uniform(0, 1, (side, side, 1)) * random.normal(0.6, 0.25, (side, side, colors))
    clipped = random.random((side, side)) < 0.2
    zones[0, 0], clipped[0, 0] = 0.1, False
    statistics = Statistics(np.float32(zones), np.float32(clipped), np.zeros(256), "RGBW"[:colors])
    return statistics, np.maximum(statistics.zones[~clipped], 0).astype(float)


@given(
    seed=st.integers(0, 999),
    side=st.sampled_from([1, 2, 5, 40]),
    colors=st.integers(2, 4),
    power=st.sampled_from([2, 12]),
)
def test_the_votes_match_numpy(seed, side, colors, power):
    statistics, zones = scene(seed, side, colors)
    chroma, votes, highest, mean = count_votes(statistics, power)
    expected_chroma, expected_votes = plain_votes(zones, power)
    ours, theirs = (
        np.argsort(chroma[:, 1] + votes),
        np.argsort(expected_chroma[:, 1] + expected_votes),
    )
    np.testing.assert_allclose(chroma[ours], expected_chroma[theirs], atol=1e-9)
    np.testing.assert_allclose(votes[ours], expected_votes[theirs], atol=1e-9)
    np.testing.assert_allclose([*highest, mean], [*zones.max(axis=0), zones.mean()])


@given(seed=st.integers(0, 999), side=st.sampled_from([1, 5, 40]))
def test_the_election_matches_numpy(seed, side):
    chroma, votes, highest, _ = count_votes(scene(seed, side, 3)[0], 12)
    lights, prior = candidate_lights((), "RGB")
    support = grayness(lights, chroma) @ votes
    trust = min(support.max() / 0.6, 1) ** 2
    odds = np.exp(prior) * (support + 0.003) ** (2.5 * trust)
    odds /= 1 + ((lights - log_chroma(highest + 1e-6)) ** 2).sum(axis=1) / 0.09
    light = odds @ lights / odds.sum()
    near = grayness(light[None], chroma)[0] * votes * trust
    expected = np.exp((near @ chroma + 0.2 * light) / (near.sum() + 0.2))
    np.testing.assert_allclose(elect(lights, prior, chroma, votes, highest), expected, rtol=1e-6)

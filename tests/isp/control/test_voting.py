import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isp.control.locus import candidate_lights, log_chroma
from isp.control.statistics import Statistics
from isp.control.votes import bright_votes, shading_votes, usable_zones
from isp.control.voting import elect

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


def grayness(lights, chroma, radius):
    return (radius**2 / (((lights[:, None] - chroma) ** 2).sum(axis=2) + radius**2)) ** 2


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
    usable = usable_zones(statistics)
    chroma, votes = bright_votes(usable, power)
    expected_chroma, expected_votes = plain_votes(zones, power)
    ours, theirs = (
        np.argsort(chroma[:, 1] + votes),
        np.argsort(expected_chroma[:, 1] + expected_votes),
    )
    np.testing.assert_allclose(chroma[ours], expected_chroma[theirs], atol=1e-5)
    np.testing.assert_allclose(votes[ours], expected_votes[theirs], atol=1e-5)
    expected = [*zones.max(axis=0), zones.mean()]
    np.testing.assert_allclose([*usable.highest, usable.mean], expected, rtol=1e-5)


def test_shading_votes_for_its_surface_and_a_change_of_colour_does_not():
    surface, other = np.array([0.3, 0.6, 0.4]), np.array([0.7, 0.2, 0.1])
    zones = np.random.default_rng(0).uniform(0.5, 1, (24, 24, 1)) * surface
    zones[:, 12:] = np.where(np.arange(24)[:, None, None] % 2, other, other[::-1])
    statistics = Statistics(np.float32(zones), np.zeros((24, 24), "f4"), np.zeros(256))
    chroma, votes = shading_votes(usable_zones(statistics))
    is_surface = np.abs(chroma - log_chroma(surface)).max(axis=1) < 0.01
    assert votes[is_surface].sum() > 0.9


@given(seed=st.integers(0, 999), side=st.sampled_from([1, 5, 40]))
def test_the_election_matches_numpy(seed, side):
    zones = usable_zones(scene(seed, side, 3)[0])
    bright, shading = bright_votes(zones, 12), shading_votes(zones)
    lights, prior = candidate_lights((), "RGB")
    by_bright = grayness(lights, bright[0], 0.1) @ bright[1]
    trust = by_bright.max() ** 2
    odds = np.exp(prior) * (by_bright + 0.003) ** (0.1 * trust)
    odds *= (grayness(lights, shading[0], 0.12) @ shading[1] + 0.007) ** 3
    odds /= 1 + ((lights - log_chroma(zones.highest + 1e-6)) ** 2).sum(axis=1) / 0.06**2
    light = odds @ lights / odds.sum()
    chroma = np.concatenate([bright[0], shading[0]])
    shares = np.concatenate([5.4 * trust * bright[1], shading[1]])
    near = grayness(light[None], chroma, 0.07)[0] * shares
    expected = np.exp((near @ chroma + 0.17 * light) / (near.sum() + 0.17))
    elected = elect(lights, prior, bright, shading, zones.highest)
    np.testing.assert_allclose(elected, expected, rtol=1e-4)

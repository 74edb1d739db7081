"""The modern methods: their scores, and their conduct on linear, noisy data."""

from functools import cache

import numpy as np
import pytest
from scipy import ndimage

import isp
from bench.suites.demosaic import BOUNDS, mean_cpsnr, pictures
from isp.cfa import Cfa
from isp.color import IDEAL_FILTERS
from isp.engine.intrinsics.weighted_sums import weighted_sums

pytestmark = pytest.mark.kernels


def sensed(picture, cfa):
    filters = np.array([IDEAL_FILTERS[letter] for letter in cfa.colors])
    return cfa.sample(picture @ (filters / filters.sum(axis=1, keepdims=True)).T)


@cache
def score(preset, name):
    return mean_cpsnr(pictures(name), "rggb", preset)


SHORT = pytest.mark.xfail(reason="`best` misses its aim", raises=AssertionError, strict=True)


@pytest.mark.parametrize("preset", ["photo", pytest.param("best", marks=SHORT)])
@pytest.mark.parametrize("name", ["kodak", "mcmaster"])
def test_presets_reach_their_scores(data, preset, name):
    assert score(preset, name) >= BOUNDS[preset][name]


@pytest.mark.parametrize(("name", "reached"), [("kodak", 41.1), ("mcmaster", 37.5)])
def test_best_keeps_the_scores_that_it_has_reached(data, name, reached):
    assert score("best", name) >= reached


@pytest.mark.parametrize("name", ["xtrans", "quad", "rgbw", "cmyg", "rg/eb", "rgb/gbr/brg"])
def test_other_patterns_beat_interpolating_each_color_alone(name, photograph, cpsnr):
    cfa = Cfa.parse(name)
    mosaic = sensed(photograph, cfa)
    masks = (cfa.color_map(mosaic.shape)[..., None] == np.arange(len(cfa.colors))) * 1.0
    total, weight = (
        ndimage.gaussian_filter(a, (0.7, 0.7, 0)) for a in (masks * mosaic[..., None], masks)
    )
    filters = np.array([IDEAL_FILTERS[letter] for letter in cfa.colors])
    alone = total / weight @ np.linalg.pinv(filters / filters.sum(axis=1, keepdims=True)).T
    cheap, good = (cpsnr(isp.demosaic(mosaic, cfa, m), photograph) for m in ("realtime", "photo"))
    assert cheap > cpsnr(alone, photograph) + 1.5
    assert good > cheap + 1


@pytest.mark.parametrize("method", ["realtime", "photo"])
def test_the_largest_pattern_with_a_rare_color(method):
    pattern = np.random.default_rng(0).integers(2, size=(16, 16))
    pattern[3, 5] = 2
    cfa = Cfa("RGB", tuple(map(tuple, pattern.tolist())))
    flat = np.broadcast_to([0.2, 0.5, 0.9], (40, 50, 3))
    np.testing.assert_allclose(isp.demosaic(cfa.sample(flat), cfa, method), flat, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "method"), [("rggb", "photo"), ("rggb", "best"), ("xtrans", "photo")]
)
def test_the_curve_helps_linear_light(name, method, photograph, cpsnr):
    mosaic = Cfa.parse(name).sample(photograph**2.2)
    plain, curved = (
        cpsnr(
            np.maximum(isp.demosaic(mosaic, name, method, linear=linear), 0) ** (1 / 2.2),
            photograph,
        )
        for linear in (False, True)
    )
    assert curved > plain + 0.7


@pytest.mark.parametrize(
    ("name", "method"), [("rggb", "photo"), ("rggb", "best"), ("xtrans", "photo")]
)
@pytest.mark.parametrize("level", [0, 0.005, 0.02])
def test_noise_does_not_tint_the_shadows(name, method, level):
    sigma = 0.005
    mosaic = np.random.default_rng(0).normal(level, sigma, (300, 300))
    frame = isp.RawFrame(mosaic, name, noise=isp.metadata.NoiseProfile((0,) * 3, (sigma**2,) * 3))
    pipeline = isp.Pipeline(["demosaic"]).updated({"demosaic.method": method})
    means = pipeline.process(frame, dtype="float32").image.mean(axis=(0, 1), dtype=np.float64)
    assert np.abs(means - level).max() < 0.06 * sigma


def test_the_network_corrects_the_residual_method(photograph, cpsnr):
    mosaic = Cfa.parse("rggb").sample(photograph)
    first, final = (isp.demosaic(mosaic, "rggb", method) for method in ("residual", "learned"))
    assert cpsnr(final, photograph) > cpsnr(first, photograph) + 1


def test_weighted_sums_refuse_to_leave_their_memory():
    memory, weights = np.zeros(256, np.float32), np.ones((4, 1), np.float32)
    with pytest.raises(IndexError):
        weighted_sums(memory, np.array([0]), weights, 64 * np.arange(1, 5), 64)

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isp import Cfa, Pipeline, RawFrame
from isp.linearization import linear_frame
from isp.metadata import NoiseProfile
from isp.pipeline import Context
from isp.pipeline.statistics import thumbnail
from isp.stages._noise_steps import around_noise_steps

pytestmark = pytest.mark.kernels

WHITE = 2**24 - 1
KNOWN = {"white_balance": (1, 1, 1), "color_matrix": np.eye(3)}


def hdr_frame(scene, cfa="rggb", **metadata):
    return RawFrame(np.float32(Cfa.parse(cfa).sample(scene)), cfa, 0, WHITE, **KNOWN | metadata)


def staircase():
    """Six bands a decade apart, 120 dB in all, each with stripes of half a stop."""
    rows, columns = np.indices((240, 720))
    return (10.0 ** (1.7 + columns // 120) * 2 ** (0.5 * (rows // 6 % 2)))[..., None] * np.ones(3)


@pytest.mark.parametrize("preset", ["realtime", "photo"])
@pytest.mark.parametrize(
    ("cfa", "baseline"), [("rggb", 12), ("rggb", None), ("xtrans", 12), ("rgb", 12)]
)
def test_every_decade_keeps_its_texture_and_its_order(preset, cfa, baseline):
    quiet = NoiseProfile((1e-9,) * 3, (1e-17,) * 3)
    frame = hdr_frame(staircase(), cfa, baseline_stops=baseline, noise=quiet)
    picture = Pipeline.preset(preset).process(frame).image.astype(float)
    dark, light = picture[123, 60::120], picture[129, 60::120]
    assert (np.diff(dark[:, 1]) > 0).all()
    assert ((light - dark)[0 if baseline else 1 :, 1] >= 3).all() and light.max() < 255
    assert np.ptp(dark, axis=1).max() <= 3


@pytest.mark.parametrize("preset", ["realtime", "photo"])
def test_a_lamp_ten_thousand_times_its_wall_keeps_its_colour_and_has_no_dark_ring(preset):
    scene = np.full((200, 200, 3), 700.0)
    scene[90:111, 90:111] = (7e6, 5e5, 3e5)
    picture = Pipeline.preset(preset).process(hdr_frame(scene, baseline_stops=12)).image
    red, green, blue = picture[100, 100]
    assert red > 230 and max(green, blue) < 0.75 * red
    across = np.concatenate([picture[95:105].reshape(-1, 3), picture[:, 95:105].reshape(-1, 3)])
    assert across.max(axis=1).min() > 0.95 * picture[10, 10, 1]


def test_an_ordinary_frame_is_left_alone(mosaic, texture):
    frame, photo = mosaic(texture[..., None] * np.ones(3), seed=0), Pipeline.preset("photo")
    without = photo.updated({"dynamic_range.enabled": False})
    np.testing.assert_array_equal(photo.process(frame).image, without.process(frame).image)


def stepped_noise():
    """Above 20,000 counts, a diode a hundred times smaller takes over."""
    above = (20_000 / WHITE, (100 / WHITE,) * 3, (0.0,) * 3)
    return NoiseProfile((1 / WHITE,) * 3, (4 / WHITE**2,) * 3, (above,))


@pytest.mark.parametrize(("method", "most"), [("range", 0.6), ("nonlocal", 0.45), ("median", 0.9)])
def test_noise_falls_alike_on_both_sides_of_a_step(on_mosaic, method, most):
    random = np.random.default_rng(0)
    counts = np.hstack([random.poisson(9000, (96, 96)), 100 * random.poisson(400, (96, 96))])
    frame = RawFrame(np.float32(counts), "rggb", 0, WHITE, noise=stepped_noise())
    result = on_mosaic(frame, levels={}, denoise={"method": method}) * WHITE
    below, above = (
        result[part].std() / counts[part].std() for part in (np.s_[:, :80], np.s_[:, 112:])
    )
    assert above == pytest.approx(below, abs=0.05) and above < most
    assert result[:, 112:].mean() == pytest.approx(40_000, rel=0.003)


@given(st.floats(-10, WHITE))
def test_bending_around_the_steps_is_undone(value):
    frame = RawFrame(np.full((8, 8), value, np.float32), "rggb", 0, WHITE, noise=stepped_noise())
    bent = np.float64(value / WHITE)
    for (step,) in around_noise_steps(Context(frame)):
        start, inner, ratio, shift, outer = step.arguments["terms"][:5]
        bent = (ratio * np.sqrt(bent + inner) + shift) ** 2 - outer if bent > start else bent
    assert bent * WHITE == pytest.approx(value, rel=1e-6, abs=1e-4)


def test_a_companded_frame_develops_as_its_linear_values_do_in_float_and_fixed_point():
    table = np.rint(np.linspace(0, 1, 4096) ** 4 * WHITE)
    codes = np.searchsorted(table, staircase()[..., 0]).astype(np.uint16)
    known = KNOWN | {"noise": stepped_noise(), "baseline_stops": 12}
    coded = RawFrame(codes, "rggb", 0, WHITE, linearization=table, **known)
    plain = RawFrame(np.float32(table[codes]), "rggb", 0, WHITE, **known)
    realtime = Pipeline.preset("realtime")
    exact = realtime.process(plain, dtype="float32").image * 255
    assert np.abs(realtime.process(coded, dtype="float32").image * 255 - exact).max() < 0.5
    assert (np.abs(realtime.process(coded).image - exact) < 1.5).mean() > 0.98
    assert realtime.process(coded).exposure_stops == 12
    np.testing.assert_allclose(thumbnail(linear_frame(coded)), thumbnail(plain), rtol=1e-5)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(linear_frame(coded))).counts, plain.counts
    )

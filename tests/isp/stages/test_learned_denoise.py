"""The learned denoiser, on a photograph that it was not trained on and on even fields."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage import data

import isp
from isp.cfa import BAYER_ORDERS, Cfa
from isp.metadata import NoiseProfile

pytestmark = pytest.mark.kernels

READ_E = 2.0


@pytest.fixture(scope="module")
def scene():
    return (data.stereo_motorcycle()[0][120:280, 280:480] / 255) ** 2.2 * [0.5, 1, 0.6]


def exposed(picture, white_e, cfa="rggb", clipped=False):
    random, clean = np.random.default_rng(0), Cfa.parse(cfa).sample(picture)
    noisy = (random.poisson(clean * white_e) + random.normal(0, READ_E, clean.shape)) / white_e
    noise = NoiseProfile((1 / white_e,) * 3, ((READ_E / white_e) ** 2,) * 3)
    return clean, isp.RawFrame(np.maximum(noisy, 0) if clipped else noisy, cfa, noise=noise)


def psnr(mosaic, clean):
    return -10 * np.log10(
        np.mean((np.sqrt(np.maximum(mosaic, 0) + 0.01) - np.sqrt(clean + 0.01)) ** 2)
    )


# In the brightest light, the photograph's own grain is as strong as the noise, and goes with it.
@pytest.mark.parametrize(("white_e", "lead"), [(30, 1), (300, 0.6), (3000, 0.3), (50000, -0.1)])
def test_its_lead_over_non_local_means_grows_with_the_noise(on_mosaic, scene, white_e, lead):
    clean, frame = exposed(scene, white_e)
    learned = psnr(on_mosaic(frame, denoise={"method": "learned"}), clean)
    assert learned > psnr(on_mosaic(frame, denoise={"radius": 10}), clean) + lead
    assert learned > psnr(frame.counts, clean) + lead


@pytest.mark.parametrize("order", BAYER_ORDERS[1:])
def test_every_order_is_denoised_as_well(on_mosaic, scene, order):
    usual, other = (
        psnr(on_mosaic(frame, denoise={"method": "learned"}), clean)
        for clean, frame in (exposed(scene, 300), exposed(scene, 300, order))
    )
    assert other == pytest.approx(usual, abs=0.25)


@pytest.mark.parametrize("unclip", [False, True])
@pytest.mark.parametrize("clipped", [False, True])
@pytest.mark.parametrize("electrons", [0, 1, 4, 40])
def test_shadows_keep_their_level_and_color(on_mosaic, electrons, clipped, unclip):
    field = np.full((160, 160, 3), electrons / 100) * [0.5, 1, 0.6]
    clean, frame = exposed(field, 100, "rggb", clipped)
    result = on_mosaic(frame, denoise={"method": "learned", "unclip": unclip})
    # Clipping lifts the counts' mean by up to 0.4 σ.
    wanted = clean if unclip else frame.counts
    sigma = (electrons + READ_E**2) ** 0.5 / 100
    shifts = (result - wanted).reshape(80, 2, 80, 2).mean(axis=(0, 2))
    assert np.abs(shifts).max() < (0.15 if unclip else 0.06) * sigma
    assert result[::2, ::2].std() < 0.2 * sigma


def test_strength_and_grain_leave_more_of_the_noise(on_mosaic, scene):
    _, frame = exposed(scene, 300)
    weak, full, grainy = (
        on_mosaic(frame, denoise={"method": "learned", **settings}) - frame.counts
        for settings in ({"strength": 0.5}, {}, {"grain": 0.25})
    )
    assert 0 < weak.std() < 0.7 * full.std()
    np.testing.assert_allclose(grainy, 0.75 * full, atol=1e-6)


@pytest.mark.parametrize(("electrons", "kept"), [(5, 0), (1000, 0.5)])
def test_bright_grain_stays_out_of_the_shadows(on_mosaic, electrons, kept):
    _, frame = exposed(np.full((40, 40, 3), electrons / 2000), 2000)
    full, grainy = (
        on_mosaic(frame, denoise={"method": "learned", "bright_grain": grain}) - frame.counts
        for grain in (0, 0.5)
    )
    np.testing.assert_allclose(grainy, (1 - kept) * full, atol=1e-6)


@pytest.mark.parametrize("cfa", ["xtrans", "quad"])
def test_other_patterns_get_non_local_means_and_a_note(pipeline_of, scene, cfa):
    _, frame = exposed(scene[:48, :48], 300, cfa)
    learned, usual = (
        pipeline_of(denoise={"method": method}, demosaic={}).process(frame)
        for method in ("learned", "nonlocal")
    )
    np.testing.assert_array_equal(learned.image, usual.image)
    assert [note.subject for note in learned.notes if note not in usual.notes] == ["denoise.method"]


@given(
    shape=st.tuples(st.integers(1, 9), st.integers(1, 9)),
    order=st.sampled_from(BAYER_ORDERS),
    scale=st.sampled_from([0, 1e-6, 1, 15, -1]),
    shot=st.sampled_from([0, 1e-9, 1e-3, 1]),
    read=st.sampled_from([0, 1e-6, 1]),
)
def test_any_size_and_profile_changes_values_by_no_more_than_noise(
    on_mosaic, shape, order, scale, shot, read
):
    counts = np.random.default_rng(1).choice([0, 0.3, 1], shape) * scale
    settings = {"method": "learned", "shot": shot, "read": read}
    change = on_mosaic(isp.RawFrame(counts, order), denoise=settings) - counts
    assert np.abs(change).max() < 20 * (shot * abs(scale) + shot**2 + read) ** 0.5 + 1e-4

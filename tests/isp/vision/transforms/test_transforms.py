"""Frequency filters, wavelets, pyramids and restoration."""

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage, special

from bench.suites.vision import snr_db, wiener_gains_db
from isp import vision
from isp.color import srgb_decode, srgb_encode

# 1/8 cycle a pixel, and its own mirror image at both ends.
WAVE = np.tile(np.cos(np.pi / 4 * (np.arange(64) + 0.5)), (40, 1))
INNER = np.s_[8:-8, 8:-8]


@pytest.mark.parametrize(
    ("name", "settings", "gain"),
    [
        ("lowpass", {"cutoff": 1 / 8}, 0.5),
        ("lowpass", {"cutoff": 1 / 16, "order": 3}, 1 / 65),
        ("lowpass", {"cutoff": 1 / 8, "shape": "gaussian"}, np.exp(-0.5)),
        ("lowpass", {"cutoff": 0.12, "shape": "ideal"}, 0),
        ("highpass", {"cutoff": 1 / 16}, 16 / 17),
        ("highpass", {"cutoff": 0.13, "shape": "ideal"}, 0),
        ("bandpass", {"low": 0.12, "high": 0.13, "shape": "ideal"}, 1),
        ("bandpass", {"low": 1 / 16, "high": 1 / 8}, 8 / 17),
        ("high_emphasis", {"cutoff": 1 / 8, "offset": 0.5, "gain": 2}, 1.5),
        ("fourier_laplacian", {}, -((np.pi / 4) ** 2)),
        ("motion_blur", {"length": 4}, 2 / np.pi),
        ("motion_blur", {"length": 4, "angle": 90}, 1),
        ("defocus_blur", {"radius": 4}, 2 * special.j1(np.pi) / np.pi),
        ("turbulence_blur", {"turbulence": 32}, np.exp(-1)),
        ("a_trous", {"last": 1}, 1 - np.cos(np.pi / 8) ** 4),
        ("a_trous", {"first": 2, "last": 2}, np.cos(np.pi / 8) ** 4 * 0.75),
        ("a_trous", {"approximation": True}, 1),
    ],
)
def test_gain_at_one_frequency(name, settings, gain):
    assert_allclose(vision.OPERATIONS.get(name)(WAVE, **settings), gain * WAVE, atol=0.01)


def test_spectrum_has_a_wave_on_both_sides_of_the_centre():
    magnitude = vision.spectrum(WAVE, output="magnitude")
    assert np.argwhere(magnitude > 1).tolist() == [[20, 24], [20, 40]]
    assert vision.spectrum(WAVE).max() == pytest.approx(np.log1p(WAVE.size / 2))


@pytest.mark.parametrize("peaks", [None, [[0.11, -0.23]]])
def test_notch_removes_stripes_up_to_the_border(unit, peaks):
    rows, columns = np.indices(unit.shape)
    striped = unit + 0.2 * np.sin(2 * np.pi * (0.11 * rows - 0.23 * columns))
    assert (
        snr_db(vision.notch(striped, peaks=peaks, radius=0.02), unit) > snr_db(striped, unit) + 20
    )


def test_notch_at_the_nyquist_frequency():
    assert_allclose(vision.notch(np.tile([0.4, 0.6], (8, 8)), peaks=[[0, 0.5]]), 0.5, atol=1e-3)


def test_haar_bands_are_sums_and_differences(unit):
    blocks = unit.reshape(48, 2, 64, 2)
    means = np.kron(blocks.mean(axis=(1, 3)), np.ones((2, 2)))
    assert_allclose(vision.wavelet_filter(unit, gains=[0], wavelet="haar"), means, atol=1e-5)
    high = vision.wavelet_filter(unit, gains=[1], approximation=0, wavelet="haar")
    assert_allclose(high, unit - means + 0.5, atol=1e-5)
    diagonal = np.einsum("aibj,ij->ab", blocks, [[0.5, -0.5], [-0.5, 0.5]])
    assert_allclose(vision.wavelet_transform(unit, levels=1)[48:, 64:], diagonal, atol=1e-5)


def test_wavelet_denoise_and_packets(photo, noisy):
    clean = photo / 255
    shot = noisy(clean, 0.1)
    assert snr_db(vision.wavelet_denoise(shot), clean) > snr_db(shot, clean) + 3
    assert_allclose(vision.wavelet_packets(clean, noise=0), clean, atol=1e-5)
    # A fine texture is compact only in a basis that splits the detail bands too.
    texture = 0.5 + 0.1 * np.sin(np.indices((128, 128)).T @ [1.1, 2.0])
    shot = noisy(texture, 0.1)
    packets, wavelets = (
        f(shot, noise=0.1) for f in (vision.wavelet_packets, vision.wavelet_denoise)
    )
    assert snr_db(packets, texture) > snr_db(wavelets, texture) + 1


def test_pyramids_match_opencv(unit):
    half = cv2.pyrDown(unit, borderType=cv2.BORDER_REFLECT)
    assert_allclose(vision.gaussian_pyramid(unit, level=1), half, atol=1e-5)
    assert_allclose(vision.gaussian_pyramid(unit)[:48, 128:], half, atol=1e-5)
    assert_allclose(vision.laplacian_pyramid(unit, level=0), unit - cv2.pyrUp(half), atol=1e-5)


def test_estimate_psf_from_a_point(noisy):
    psf = np.zeros((11, 11))
    psf[5, 2:9] = 1 / 7
    night = np.full((40, 50), 0.1)
    night[10:21, 25:36] += 5 * psf
    assert_allclose(
        vision.estimate_psf(noisy(night, 0.002), source="point", size=11), psf, atol=0.01
    )


@pytest.mark.kernels
@pytest.mark.parametrize("position", [None, [32, 18]])
def test_estimate_psf_from_an_edge(disc, position):
    blurred = ndimage.gaussian_filter(disc(radius=22) * 0.8, 2)
    expected = ndimage.gaussian_filter(np.pad([[1.0]], 10), 2)
    assert_allclose(vision.estimate_psf(blurred, position=position), expected, atol=0.003)


def test_inverse_filter_undoes_a_blur_without_noise(unit):
    psf = np.array([[0, 0.1, 0], [0, 0.7, 0.2], [0, 0, 0]])
    restored = vision.inverse_filter(ndimage.convolve(unit, psf), psf=psf, encoding="linear")
    assert_allclose(restored[INNER], unit[INNER], atol=1e-3)


@pytest.mark.parametrize(
    ("name", "settings", "gain"),
    [
        ("pseudo_inverse", {"threshold": 0.2}, np.e),
        ("pseudo_inverse", {"threshold": 0.9}, 0),
        ("wiener", {"nsr": 0.1}, np.exp(-1) / (np.exp(-2) + 0.1)),
        ("constrained_least_squares", {"gamma": 1}, np.exp(-1) / (np.exp(-2) + (2 - 2**0.5) ** 2)),
    ],
)
def test_restoration_gain_at_one_frequency(name, settings, gain):
    wave = np.tile(WAVE, (2, 3))
    result = vision.OPERATIONS.get(name)(wave, turbulence=32, encoding="linear", **settings)
    middle = np.s_[30:50, 64:128]
    assert 2 * (result[middle] * wave[middle]).mean() == pytest.approx(gain, abs=0.03)


@pytest.mark.parametrize("name", ["wiener", "constrained_least_squares"])
@pytest.mark.parametrize("in_light", [False, True])
def test_defaults_restore_a_crop_whose_blur_came_from_outside(color, noisy, name, in_light):
    sharp, psf = color / 255, np.eye(7)[::-1, :, None] / 7
    blurred = ndimage.convolve(srgb_decode(sharp) if in_light else sharp, psf)
    shot = noisy(srgb_encode(blurred) if in_light else blurred, 0.002)[INNER]
    restored = vision.OPERATIONS.get(name)(shot, psf=psf).clip(0, 1)
    assert snr_db(restored, sharp[INNER]) > snr_db(shot, sharp[INNER]) + 3


def test_each_channel_can_have_its_own_psf(color):
    psf = np.zeros((3, 3, 3))
    psf[1, 0, 0] = psf[1, 1, 1] = psf[2, 1, 2] = 1
    moved = np.dstack([ndimage.convolve(color[..., c], psf[..., c]) for c in range(3)])
    assert_allclose(vision.wiener(moved, psf=psf, nsr=1e-6)[INNER], color[INNER], atol=1)


@pytest.mark.kernels
def test_wiener_measures_the_blur_when_it_is_not_told(photo):
    blurred = vision.gaussian(photo / 255, sigma=1.5)
    assert snr_db(vision.wiener(blurred), photo / 255) > snr_db(blurred, photo / 255) + 1


def test_wiener_gains_3_db_on_a_simulated_pan():
    assert min(wiener_gains_db("astronaut", (360, 240))) >= 3

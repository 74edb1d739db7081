"""Linear and non-linear smoothing, and diffusion."""

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from bench import vision_references as plain
from bench.suites.vision import diffusion_snrs, photograph, quadrature_snrs, snr_db
from isp import vision
from isp.vision.filters.quadrature import given_node_taps

pytestmark = pytest.mark.kernels
MIRROR = {"borderType": cv2.BORDER_REFLECT}


@pytest.mark.parametrize("shape", [(3, 3), (2, 4), (11, 12)])
@pytest.mark.parametrize(
    ("border", "mode"), [("mirror", "symmetric"), ("replicate", "edge"), ("wrap", "wrap")]
)
def test_convolve_matches_opencv(unit, shape, border, mode):
    kernel = np.random.default_rng(0).normal(size=shape)
    anchor = ((shape[1] - 1) // 2, (shape[0] - 1) // 2)
    peer = cv2.filter2D(np.pad(unit, 8, mode), -1, kernel[::-1, ::-1].copy(), anchor=anchor)
    assert_allclose(
        vision.convolve(unit, kernel=kernel, border=border), peer[8:-8, 8:-8], atol=1e-4
    )


@pytest.mark.parametrize(
    ("border", "expected"), [("truncate", [0.15, 0.4, 0.6]), ("skip", [0, 0.4, 0.9])]
)
def test_convolve_at_a_border_without_an_outside(border, expected):
    result = vision.convolve([[0, 0.3, 0.9]], kernel=[[1, 1, 1]], normalize=True, border=border)
    assert_allclose(result[0], expected, atol=1e-6)


def test_linear_filters_match_opencv(unit):
    weighted = np.array([[1, 1, 1], [1, 2, 1], [1, 1, 1]]) / 10
    pascal = np.outer(*[[1, 4, 6, 4, 1]] * 2) / 256
    for ours, peer in [
        (vision.box(unit, size=5), cv2.blur(unit, (5, 5), **MIRROR)),
        (vision.weighted_average(unit), cv2.filter2D(unit, -1, weighted, **MIRROR)),
        (vision.binomial(unit), cv2.filter2D(unit, -1, pascal, **MIRROR)),
        (vision.gaussian(unit, sigma=2), cv2.GaussianBlur(unit, (17, 17), 2, **MIRROR)),
    ]:
        assert_allclose(ours, peer, atol=1e-5)


@pytest.mark.parametrize("sigma", [0.3, 1, 2.5, 5])
def test_given_node_has_the_moments_of_a_gaussian(sigma):
    offsets = np.arange(-30, 31)
    spread = vision.gaussian_given_node((offsets == 0)[None] * 1.0, sigma=sigma)[0]
    moments = [spread @ offsets**power for power in (0, 2, 4)]
    assert_allclose(moments, [1, sigma**2, 3 * sigma**4], rtol=1e-4)


def test_given_node_kernel_matches_numpy(unit):
    expected = plain.separable_taps(unit, given_node_taps(5, 5, 0))
    assert_allclose(vision.gaussian_given_node(unit, sigma=5), expected, atol=1e-5)


def test_three_hermite_nodes_weigh_one_four_one():
    spread = vision.gaussian_hermite([[0.0, 0, 0, 1, 0, 0, 0]], sigma=2 / 3**0.5, nodes=3)
    assert_allclose(spread[0] * 6, [0, 1, 0, 4, 0, 1, 0], atol=1e-5)


@pytest.mark.parametrize("method", ["sampled", "given_node", "hermite"])
@pytest.mark.parametrize(("dx", "dy"), [(1, 0), (0, 1), (2, 0), (1, 1)])
def test_gaussian_derivative_of_a_wave(method, dx, dy):
    rows, columns = np.indices((60, 60))
    wave = np.exp(1j * (0.1 * columns + 0.15 * rows))
    gain = 0.1j**dx * 0.15j**dy * np.exp(-(0.1**2 + 0.15**2) * 2**2 / 2)
    result = vision.gaussian_derivative(wave.real, sigma=2, dx=dx, dy=dy, method=method)
    assert_allclose(
        result[15:-15, 15:-15], (gain * wave).real[15:-15, 15:-15], atol=0.03 * abs(gain)
    )


@pytest.mark.parametrize("name", ["camera", "astronaut"])
def test_the_two_orderings_hold_on_photographs(name):
    image = photograph(name)[40:240, 120:320]
    isotropic, anisotropic = diffusion_snrs(image)
    assert max(isotropic) < max(anisotropic)
    hermite, given = quadrature_snrs(image)
    assert given > hermite + 10


@pytest.mark.parametrize("size", [3, 9])
def test_rank_filters_match_opencv(color, size):
    padded, square = np.pad(color, [(5, 5), (5, 5), (0, 0)], "symmetric"), np.ones((size, size))
    assert_array_equal(vision.median(color, size=size), cv2.medianBlur(padded, size)[5:-5, 5:-5])
    low, high = cv2.erode(color, square), cv2.dilate(color, square)
    assert_array_equal(vision.minimum(color, size=size), low)
    assert_array_equal(vision.maximum(color, size=size), high)
    assert_allclose(vision.local_range(color, size=size) * 255, high - low, atol=1e-3)


@pytest.mark.parametrize("name", ["median", "line_median"])
def test_a_wide_median_of_16_bits_equals_that_of_8(photo, name):
    wide, part = vision.OPERATIONS.get(name), np.tile(photo[:3], 3)
    assert_array_equal(wide(part * np.uint16(257), size=33) // 257, wide(part, size=33))


def test_line_median_keeps_the_line_that_a_median_removes():
    line = np.zeros((9, 9), np.uint8)
    line[4] = 200
    specked = line.copy()
    specked[1, 3] = 255
    assert_array_equal(vision.line_median(specked), line)
    assert not vision.median(specked).any()


def test_means_match_their_definitions(unit):
    windows = np.stack(plain.shifted(unit))
    assert_allclose(vision.harmonic_mean(unit), stats.hmean(windows), atol=1e-5)
    assert_allclose(vision.geometric_mean(unit), stats.gmean(windows), atol=1e-5)


def test_conditional_averages():
    result = vision.thresholded_average([[0.1, 0.16, 0.1, 0.9, 0.9]])
    assert_allclose(result[0], [0.12, 0.12, 0.1, 0.9, 0.9], atol=1e-6)
    assert_allclose(
        vision.limited_validity([[0.2, 1, 0.4, 0.9]])[0], [0.2, 0.3, 0.4, 0.9], atol=1e-6
    )


@pytest.mark.parametrize(
    ("name", "settings", "reference"),
    [
        ("inverse_gradient", {}, plain.inverse_gradient),
        ("rotating_mask", {}, plain.rotating_mask),
        ("isotropic_diffusion", {"mask": "c"}, lambda x: plain.isotropic_diffusion(x, 8)),
        ("perona_malik", {}, lambda x: plain.perona_malik(x, 10)),
        ("perona_malik", {"conduction": "exponential"}, lambda x: plain.perona_malik(x, 10, True)),
        (
            "anisotropic_diffusion",
            {},
            lambda x: plain.oriented_diffusion(x, 15, 0.25, "anisotropic"),
        ),
        (
            "directional_diffusion",
            {"iterations": 2},
            lambda x: plain.oriented_diffusion(x, 2, 0.2, "directional"),
        ),
        ("directional_deblur", {}, lambda x: plain.oriented_diffusion(x, 8, 0.15, "deblur")),
    ],
)
def test_kernels_match_numpy(unit, name, settings, reference):
    result = vision.OPERATIONS.get(name)(unit, **settings)
    assert_allclose(result, reference(unit.astype(float)), atol=2e-4)


@pytest.mark.parametrize("mask", "abc")
def test_isotropic_diffusion_spreads_as_the_heat_equation_does(mask):
    spread = vision.isotropic_diffusion(np.pad([[1.0]], 12), iterations=10, step=0.2, mask=mask)
    assert spread.sum(axis=0) @ np.arange(-12, 13) ** 2 == pytest.approx(2 * 0.2 * 10, rel=1e-4)


@pytest.mark.parametrize("name", ["rotating_mask", "directional_diffusion"])
def test_a_straight_step_survives(name):
    step = np.repeat([[0.2] * 6 + [0.8] * 6], 9, axis=0)
    assert_allclose(vision.OPERATIONS.get(name)(step), step, atol=1e-4)


def test_directional_deblur_comes_nearer_the_sharp_picture(unit):
    blurred = vision.gaussian(unit, sigma=1.2)
    assert snr_db(vision.directional_deblur(blurred), unit) > snr_db(blurred, unit) + 1

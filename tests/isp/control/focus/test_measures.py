import numpy as np
import pytest
from scipy import ndimage

from isp import InputError
from isp.control import MEASURES, score_curve

pytestmark = pytest.mark.kernels
RAMP = np.tile(np.arange(64, dtype=np.float32) / 64, (32, 1))


@pytest.mark.parametrize("name", sorted({*MEASURES.names()} - {"mendelsohn_mayall", "lamps"}))
def test_blur_lowers_the_measure(texture, name):
    linear = texture**2.2
    values = [MEASURES.get(name)(ndimage.gaussian_filter(linear, sigma)) for sigma in (0, 3, 20)]
    assert values[0] > values[1] > values[2]


@pytest.mark.parametrize("name", MEASURES.names())
@pytest.mark.parametrize("shape", [(1, 1), (2, 5), (16, 16)])
def test_tiny_and_black_pictures_give_a_number(name, shape):
    assert MEASURES.get(name)(np.zeros(shape, np.float32)) == 0


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("boddeke", {}, (2 / 64) ** 2),
        ("brenner", {"step": 5}, (5 / 64) ** 2),
        ("tenengrad", {"step": 2}, (16 / 64) ** 2),
        ("sobel_variance", {}, 0),
        ("laplace", {"step": 3}, 0),
        ("range", {}, 63 / 64),
        ("variance", {}, (64**2 - 1) / 12 / 64**2),
        ("normalized_variance", {}, (64**2 - 1) / 12 / 64**2 / (31.5 / 64)),
        ("thresholded_count", {"threshold": 0.25}, 0.25),
        ("thresholded_content", {"threshold": 0.5}, 47.5 / 64 / 2),
        ("mendelsohn_mayall", {"threshold": 0.49}, 47.5 / 64 / 2 / 64),
    ],
)
def test_closed_forms_on_a_ramp(name, options, expected):
    assert MEASURES.create(name, options)(RAMP) == pytest.approx(expected, abs=1e-7)


def test_derivative_measures_agree_with_scipy(texture):
    gradient = np.hypot(ndimage.sobel(texture, 0), ndimage.sobel(texture, 1))[1:-1, 1:-1]
    laplacian = np.abs(ndimage.laplace(texture))[1:-1, 1:-1] / 4
    assert MEASURES.get("tenengrad")(texture) == pytest.approx((gradient**2).mean(), 1e-4)
    assert MEASURES.get("sobel_variance")(texture) == pytest.approx(gradient.var(), 1e-4)
    assert MEASURES.get("laplace")(texture) == pytest.approx(laplacian.mean(), 1e-4)


def test_vollath_measures_are_a_waves_autocorrelation_whatever_the_noise():
    noise = np.random.default_rng(0).normal(0, 0.1, (300, 800))
    wave = 0.5 + 0.2 * np.cos(np.arange(800) * np.pi / 4) + noise
    at_one_column = 0.02 * np.cos(np.pi / 4)
    for name in ("vollath_f4", "vollath_f5", "vollath_f11"):
        assert MEASURES.get(name)(wave) == pytest.approx(at_one_column, rel=0.02)


def test_blur_lowers_the_measure_for_lamps_where_it_raises_the_gradients():
    points = np.zeros((96, 96))
    points[16::32, 16::32] = 300
    pictures = [ndimage.gaussian_filter(points, sigma).clip(0, 1) for sigma in (0.6, 1.2, 2.4)]
    assert (np.diff([MEASURES.get("lamps")(picture) for picture in pictures]) < 0).all()
    assert (np.diff([MEASURES.get("tenengrad")(picture) for picture in pictures]) > 0).all()


def test_curve_scores():
    ideal = score_curve(np.exp(-np.abs(np.arange(40) - 20) / 2), 20)
    assert (ideal.accuracy, ideal.monotonicity, ideal.peak_sharpness) == (1, 1, 1)
    poor = score_curve([0, 5, 4, 6, 7, 8, 9, 7, 8, 1], true_index=1)
    assert poor.accuracy == pytest.approx(0.138, abs=1e-3)
    assert (poor.monotonicity, poor.peak_sharpness) == (pytest.approx(0.85), 0)
    assert score_curve([0] * 13 + [1] * 7).peak_sharpness == pytest.approx(0.5)
    with pytest.raises(InputError):
        score_curve([1, np.nan])

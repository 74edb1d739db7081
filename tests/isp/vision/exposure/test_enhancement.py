"""Point, histogram, illumination and sharpening operations."""

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from isp import vision

RAMP = np.array([[0, 0.25, 0.5, 0.75, 1]])
MIRROR = {"borderType": cv2.BORDER_REFLECT}


@pytest.mark.parametrize(
    ("name", "settings", "expected"),
    [
        ("negative", {}, [1, 0.75, 0.5, 0.25, 0]),
        ("log", {"gain": 4}, np.log([1, 2, 3, 4, 5]) / np.log(5)),
        ("power", {"gamma": 2}, [0, 1 / 16, 1 / 4, 9 / 16, 1]),
        ("stretch", {"points": [[0.25, 0.1], [0.75, 0.9]]}, [0, 0.1, 0.5, 0.9, 1]),
        ("stretch", {"percent": 25}, [0, 0, 0.5, 1, 1]),
        ("clip", {"low": 0.3, "high": 0.7}, [0.3, 0.3, 0.5, 0.7, 0.7]),
        ("clip", {"low": 0.25, "high": 0.5, "rescale": True}, [0, 0, 1, 1, 1]),
        ("level_slice", {}, [0, 0.25, 1, 0.75, 1]),
        ("level_slice", {"keep": False, "value": 0.9}, [0, 0, 0.9, 0, 0]),
        ("subtract", {"other": RAMP[:, ::-1]}, [-1, -0.5, 0, 0.5, 1]),
        ("subtract", {"other": RAMP[:, ::-1], "absolute": True}, [1, 0.5, 0, 0.5, 1]),
        ("average", {"other": RAMP[:, ::-1], "weight": 0.25}, [0.25, 0.375, 0.5, 0.625, 0.75]),
        ("threshold", {"level": 0.5}, [0, 0, 1, 1, 1]),
        ("threshold", {"level": 0.5, "invert": True}, [1, 1, 0, 0, 0]),
        ("threshold_band", {"low": 0.2, "high": 0.5}, [0, 1, 1, 0, 0]),
        ("threshold_multi", {"levels": [0.7, 0.2]}, [0, 1, 1, 2, 2]),
        ("threshold_semi", {"level": 0.5}, [0, 0, 0.5, 0.75, 1]),
        ("threshold_ptile", {"fraction": 0.4}, [0, 0, 0, 1, 1]),
        ("threshold_ptile", {"fraction": 0.2, "invert": True}, [1, 0, 0, 0, 0]),
    ],
)
def test_on_a_ramp(name, settings, expected):
    assert_allclose(vision.OPERATIONS.get(name)(RAMP, **settings)[0], expected, atol=1e-6)


def test_gray_has_the_weights_of_bt709():
    assert_allclose(vision.gray(np.eye(3)[None])[0], [0.2126, 0.7152, 0.0722], atol=1e-4)


def test_normalize_spans_the_range():
    assert_allclose(vision.normalize(40 * RAMP - 7), RAMP, atol=1e-6)


def test_bit_planes_add_up_to_the_picture(photo):
    assert_array_equal(sum(vision.bit_plane(photo, bit=bit) << bit for bit in range(8)), photo)
    assert vision.bit_plane(np.array([[1, 2]], np.uint16), bit=-8).tolist() == [[True, False]]


def test_equalize_matches_opencv(photo):
    assert_allclose(vision.equalize(photo), cv2.equalizeHist(photo), atol=1)


def test_histogram_operations_keep_hues(color):
    before, after = (
        cv2.cvtColor(image.astype("f4"), cv2.COLOR_RGB2HSV)[..., 0]
        for image in (color / 255, vision.equalize(color / 255))
    )
    colorful = (np.ptp(color, axis=2) > 30) & (color.max(axis=2) < 200)
    assert np.abs((after - before + 180) % 360 - 180)[colorful].max() < 0.5


def test_match_histogram(unit):
    shaped = vision.match_histogram(unit, histogram=[1, 0, 3, 0])
    assert_allclose(np.histogram(shaped, 4, (0, 1))[0] / unit.size, [0.25, 0, 0.75, 0], atol=0.002)
    assert_allclose(vision.match_histogram(unit, reference=unit[::-1] ** 2), unit**2, atol=1e-5)


def test_equalize_local_is_the_rank_in_the_window(photo):
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(photo, 4, "symmetric"), (9, 9))
    rank = (windows <= photo[..., None, None]).mean(axis=(2, 3))
    assert_allclose(vision.equalize_local(photo, size=9), 255 * rank, atol=1)


def test_clahe_follows_opencv(photo):
    peer = cv2.createCLAHE(3, (2, 2)).apply(photo).astype(float)
    assert np.abs(vision.clahe(photo, tiles=2) - peer).mean() < np.abs(photo - peer).mean() / 3


def test_flatten_illumination_divides_the_light_out():
    rows, columns = np.indices((64, 256))
    surface = 0.5 + 0.1 * (-1) ** (rows + columns)
    flat = vision.flatten_illumination(surface * (1 + 0.5 * np.cos(columns / 81)), sigma=4)
    assert_allclose(flat, surface, atol=0.02)


def test_homomorphic_scales_the_logarithm_by_frequency():
    slow, fast = (0.3 * np.cos(np.pi * k * (np.arange(256) + 0.5) / 256)[None] for k in (1, 128))
    image = 0.4 * np.exp(slow + fast) - 0.01
    result = vision.homomorphic(image, low_gain=0.5, high_gain=1.5, cutoff=0.03)
    assert_allclose(result, 0.4 * np.exp(0.5 * slow + 1.5 * fast) - 0.01, atol=1e-3)


def test_sharpening_matches_opencv(unit):
    laplacian, blur = (
        cv2.Laplacian(unit, -1, **MIRROR),
        cv2.GaussianBlur(unit, (17, 17), 2, **MIRROR),
    )
    assert_allclose(vision.laplacian_sharpen(unit), unit - 0.7 * laplacian, atol=1e-5)
    assert_allclose(vision.unsharp_mask(unit, sigma=2, amount=2), 3 * unit - 2 * blur, atol=1e-5)
    assert_array_equal(vision.unsharp_mask(unit, threshold=1), unit)
    mask = np.array([[-1, -1, -1], [-1, 9 * 2.5 - 1, -1], [-1, -1, -1]]) / 9
    assert_allclose(
        vision.high_boost(unit, boost=2.5), cv2.filter2D(unit, -1, mask, **MIRROR), atol=1e-5
    )


@pytest.mark.parametrize(
    ("mode", "expected"),
    [
        ("gradient", [0, 0.5, 0.5, 0]),
        ("overlay", [0.2, 0.5, 0.5, 0.7]),
        ("outline", [0.2, 1, 1, 0.7]),
        ("binary", [0, 1, 1, 0]),
    ],
)
def test_gradient_display(mode, expected):
    assert_allclose(
        vision.gradient_display([[0.2, 0.2, 0.7, 0.7]], mode=mode)[0], expected, atol=1e-6
    )


def test_emboss_lights_the_slope_that_faces_the_light():
    assert_allclose(
        vision.emboss([[0, 0, 0.3, 0.3]], angle=180)[0], [0.5, 0.8, 0.8, 0.5], atol=1e-6
    )

import colour
import numpy as np
import pytest

import scenes
from isp.color import SRGB_TO_XYZ, illuminant_matrix
from isp.metadata import Exposure
from sensor_sim import Camera, SimulatedCamera

CHART = scenes.load("color_checker")


def patches(picture):
    return picture[*np.rint(scenes.patch_centers(picture.shape)).astype(int).T]


def lab(linear):
    return colour.XYZ_to_Lab(linear @ SRGB_TO_XYZ.T)


@pytest.mark.parametrize(
    ("settings", "illuminant", "limit"),
    [
        ({"color__filters": "srgb"}, "D65", 0.3),
        ({}, "D65", 1.5),
        ({}, "A", 3.0),
        ({"sensor__crosstalk": 0.04}, "D65", 1.5),
        ({"color__filters": "nikon_d5100"}, "D65", 1.5),
        ({"color__cfa": "cmyg"}, "D65", 2.5),
        ({"color__cfa": "rgbw"}, "D65", 2.5),
        ({"color__method": "three_chip"}, "D65", 2.5),
        ({"color__method": "stacked"}, "D65", 4.0),
    ],
)
def test_the_frames_calibration_recovers_the_chart(bare, settings, illuminant, limit):
    camera = bare(**{"color__cfa": "rggb", **settings})
    device = SimulatedCamera(camera, CHART.updated({"illuminant": illuminant}))
    frame, truth = device.shoot(), device.truth()
    matrix, kelvin = illuminant_matrix(frame.calibrations, truth.white_balance)
    linear = patches(truth.camera_image) * truth.white_balance @ matrix.T / truth.white_level
    assert colour.delta_E(lab(linear), lab(scenes.color_checker_srgb())).mean() < limit
    assert kelvin == pytest.approx(truth.kelvin, rel=0.01)
    assert frame.white_balance is None


@pytest.mark.parametrize("cfa", ["rggb", "grbg", "gbrg", "bggr", "xtrans", "quad", "rgbw", "cmyg"])
def test_each_pixel_sees_its_own_color(bare, cfa):
    device = SimulatedCamera(bare(color__cfa=cfa, sensor__rows=61), scenes.load("coffee"))
    frame = device.shoot(Exposure(seconds=1e-3))
    assert frame.cfa.name == cfa
    expected = frame.cfa.sample(device.truth().camera_image)
    np.testing.assert_allclose(frame.normalized(), expected, atol=1e-5)


def test_true_white_balance_makes_gray_neutral_despite_crosstalk(bare):
    camera = bare(color__cfa="rggb", sensor__crosstalk=0.05)
    device = SimulatedCamera(camera, scenes.load("flat", illuminant="tungsten"))
    counts = device.shoot().normalized()
    balanced = counts[[8, 8, 9], [8, 9, 9]] * device.truth().white_balance
    assert balanced == pytest.approx(device.truth().image[8, 8], rel=1e-3)


def test_green_imbalance(bare):
    camera = bare(color__cfa="rggb", sensor__green_imbalance=0.04)
    counts = SimulatedCamera(camera, scenes.load("flat")).shoot().normalized()
    assert counts[0, 1] / counts[1, 0] == pytest.approx(1.04, abs=2e-3)


@pytest.mark.parametrize(("method", "frames_apart"), [("three_chip", 0), ("sequential", 1)])
def test_three_shots_in_sequence_split_what_moves(bare, moments, method, frames_apart):
    line = np.exp(-(((np.arange(96) - 50) / 3) ** 2))
    scene = scenes.from_picture(np.tile(line, (64, 1)), velocity=(0, 2))
    frame = SimulatedCamera(bare(color__method=method), scene).shoot(Exposure(seconds=1e-4))
    columns = [moments(plane)[0][1] for plane in np.moveaxis(frame.normalized(), -1, 0)]
    assert np.diff(columns) == pytest.approx([frames_apart * 2 * 96 / 30] * 2, abs=0.05)


def test_the_ideal_camera_returns_the_picture():
    picture = np.random.default_rng(0).random((20, 30, 3))
    camera = Camera.load("ideal").resized(30, 20)
    device = SimulatedCamera(camera, scenes.from_picture(picture))
    frame, truth = device.shoot(), device.truth()
    np.testing.assert_allclose(truth.image / truth.white_level, picture, atol=3e-3)
    balanced = frame.normalized() * np.array(truth.white_balance)[frame.cfa.color_map(frame.shape)]
    np.testing.assert_allclose(balanced, frame.cfa.sample(truth.image), atol=1e-3)

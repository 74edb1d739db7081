from dataclasses import replace

import numpy as np
import pytest

import scenes
from isp import Exposure
from sensor_sim import Camera, SimulatedCamera

pytestmark = pytest.mark.kernels
SHAPE = (64, 96)


def seen(picture, flow, seconds, line_us=None, depth_m=2.0):
    rolling = {"readout.shutter": "rolling", "readout.line_time_us": line_us} if line_us else {}
    camera = Camera.load("ideal").resized(96, 64).updated(rolling | {"readout.motion_blur": True})
    scene = scenes.from_picture(picture, depth_m, lux=1)
    flow = np.broadcast_to(np.float32(flow), (*SHAPE, 2))
    device = SimulatedCamera(camera, scene.updated({"layers": [replace(*scene.layers, flow=flow)]}))
    device.shoot(Exposure(seconds=seconds), focus=0.5)
    return device.truth().camera_image[..., 1] / device.truth().white_level, device.truth()


def moments(profile):
    places = np.arange(len(profile))
    mean = np.average(places, weights=profile)
    return mean, np.average((places - mean) ** 2, weights=profile)


@pytest.mark.parametrize("length", [6, 30])
@pytest.mark.parametrize("axis", [0, 1])
def test_a_streak_is_as_long_as_the_way(axis, length):
    picture = np.zeros(SHAPE)
    picture[30:34, 46:50] = 1
    still, moved = (
        seen(picture, np.eye(2)[axis] * way / 0.01, 0.01)[0].sum(axis=axis) for way in (0, length)
    )
    assert moved.sum() == pytest.approx(still.sum(), rel=0.02)
    assert moments(moved)[0] == pytest.approx(moments(still)[0], abs=0.05)
    assert moments(moved)[1] - moments(still)[1] == pytest.approx(length**2 / 12, rel=0.08)


def test_a_rolling_shutter_slants_a_passing_pole():
    picture = np.zeros(SHAPE)
    picture[:, 46:50] = 1
    image, truth = seen(picture, (1000, 0), 1e-4, line_us=200)
    for row in (4, 32, 60):
        wanted = 47.5 + 1000 * 200e-6 * (row - 31.5)
        assert moments(image[row])[0] == pytest.approx(wanted, abs=0.1)
        assert truth.locate([47.5, row], SHAPE) == pytest.approx([wanted, row], abs=0.1)


@pytest.mark.parametrize("object_m", [1.99, 2.01])
def test_a_moving_object_streaks_over_its_background_but_not_over_what_is_nearer(object_m):
    picture, flow, depth_m = np.zeros(SHAPE), np.zeros((*SHAPE, 2)), np.full(SHAPE, 2.0)
    picture[:, 30:60], flow[:, 30:60, 0], depth_m[:, 30:60] = 1, 1600, object_m
    row = seen(picture, flow, 0.01, depth_m=depth_m)[0][32]
    # A side that travels 16 pixels covers a place 3.5 pixels outside it for 4.5 of them.
    wanted = 4.5 / 16 if object_m < 2 else 0
    assert row[[26, 63]] / row[45] == pytest.approx([wanted] * 2, abs=0.06)
    assert row[[18, 71]].max() < 0.01 * row[45]

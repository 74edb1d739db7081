import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from isp import Intrinsics, SettingError
from isp.metadata import Box

MATRIX = {"columns": 640, "rows": 480, "fx": 410.0, "fy": 402.0, "cx": 325.3, "cy": 231.8}
TERMS = {
    "brown": (-0.28, 0.09, 0.002, -0.001, -0.005),
    "rational": (0.6, -0.05, 0.001, 0.002, 0.01, 0.9, 0.1, 0.005),
    "fisheye": (-0.02, 0.01, -0.004, 0.0004),
}


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.sampled_from(list(TERMS)), st.floats(0, 1), st.integers(0, 99))
def test_it_projects_as_opencv_does_and_back(model, strength, seed):
    terms = strength * np.array(TERMS[model])
    lens = Intrinsics(model=model, coefficients=terms.tolist(), **MATRIX)
    points = np.random.default_rng(seed).uniform((-1, -0.8, 1), (1, 0.8, 3), (200, 3))
    project = cv2.fisheye.projectPoints if model == "fisheye" else cv2.projectPoints
    expected = project(points[None], np.zeros(3), np.zeros(3), lens.matrix, terms)[0].reshape(-1, 2)
    np.testing.assert_allclose(lens.project(points), expected, atol=1e-6)
    rays = points / np.linalg.norm(points, axis=1, keepdims=True)
    np.testing.assert_allclose(lens.unproject(expected), rays, atol=1e-5)


def test_a_fisheye_sees_behind_itself_up_to_its_circle():
    lens = Intrinsics(model="fisheye", **MATRIX | {"fx": 100, "fy": 100})
    angles = np.radians([99.0, 101.0])
    rays = np.stack([np.sin(angles), [0, 0], np.cos(angles)], axis=-1)
    inside, outside = lens.project(rays)
    assert inside == pytest.approx((325.3 + 100 * angles[0], 231.8))
    assert lens.unproject(inside) == pytest.approx(rays[0])
    assert np.isnan(outside).all() and np.isnan(lens.unproject((0, 0))).all()
    assert lens.field_of_view_degrees() == pytest.approx((200, 200))


def test_the_image_ends_where_the_model_turns_back_but_not_at_a_narrow_pole():
    turning = Intrinsics(coefficients=(-1 / 3,), **MATRIX)
    assert turning.circle_radius == pytest.approx(2 / 3, abs=1e-4)
    assert np.isnan(turning.project((1.1, 0, 1))).all()
    spiked = Intrinsics(model="rational", coefficients=(-4, 0, 0, 0, 0, -4.0002), **MATRIX)
    assert spiked.project((0.8, 0, 1))[0] == pytest.approx(325.3 + 0.8 * 410, abs=0.1)


def test_resizing_and_cropping_keep_pixel_centres():
    lens, ray = Intrinsics(coefficients=TERMS["brown"], **MATRIX), (0.3, -0.2, 1)
    place = lens.project(ray)
    assert lens.resized(320, 240).project(ray) == pytest.approx((place + 0.5) / 2 - 0.5)
    assert lens.resized(640, 360).project(ray) == pytest.approx(place - (0, 60))
    assert lens.cropped(Box(10, 20, 99, 99)).project(ray) == pytest.approx(place - (20, 10))


def test_too_many_coefficients_are_refused():
    with pytest.raises(SettingError, match="fisheye model has 4"):
        Intrinsics(model="fisheye", coefficients=TERMS["brown"], **MATRIX)

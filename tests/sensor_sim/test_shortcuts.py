"""The quick ways of the simulator, against the plain ones."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy import fft

import scenes
import sensor_sim
from scenes.sampling import resize
from sensor_sim import Camera
from sensor_sim.optics.core_and_halo import CoreAndHalo
from sensor_sim.optics.resample import reduced
from sensor_sim.optics.transfer import diffraction_otf

pytestmark = pytest.mark.kernels


@given(st.integers(1, 70), st.integers(1, 70), st.integers(1, 9))
def test_reducing_takes_each_squares_mean(rows, columns, side):
    plane = np.random.default_rng(0).random((rows, columns), np.float32)
    means = [
        [plane[y : y + side, x : x + side].mean() for x in range(0, columns, side)]
        for y in range(0, rows, side)
    ]
    np.testing.assert_allclose(reduced(plane[None], side)[0], means, atol=1e-6)


def _airy(cells):
    def transfer(shape, part):
        down, across = (np.arange(count // part) / (2 * count) for count in shape)
        # Sines level the frequencies off at the grid's limit, where a kink would ring.
        cycles = np.hypot(np.sin(np.pi * down[:, None]), np.sin(np.pi * across)) / np.pi
        return diffraction_otf(cells * cycles)

    return transfer


def test_a_core_and_its_halo_blur_as_the_whole_transfer_function_does():
    plane = np.random.default_rng(0).random((130, 166), np.float32)
    plane[:, 80:] = 0
    plane[60, 121] = 1
    exact = fft.idctn(fft.dctn(plane) * _airy(0.1)(plane.shape, 1))
    quick = CoreAndHalo.of(_airy(0.1), plane.shape).blur(plane)
    assert np.abs(exact - plane).max() > 0.02
    np.testing.assert_allclose(quick, exact, atol=1e-3)
    assert quick[40:80, 130:].sum() == pytest.approx(exact[40:80, 130:].sum(), rel=0.02)


def test_a_wide_spread_is_not_split():
    assert CoreAndHalo.of(_airy(1.5), (130, 166)) is None


@pytest.mark.parametrize("shape", [(23, 31), (120, 170), (30, 170)])
def test_resizing_a_smooth_picture_agrees_with_pillow(shape):
    y, x = np.mgrid[:60, :80].astype(np.float32)
    plane = np.sin(y / 40) + x / 50
    theirs = Image.fromarray(plane).resize(shape[::-1], Image.Resampling.LANCZOS, (2, 1, 77, 58))
    ours = resize(plane, shape, (2, 1, 77, 58), "lanczos")
    np.testing.assert_allclose(ours, np.array(theirs), atol=1e-4)


def test_shared_maps_do_not_leak_from_one_camera_to_another():
    phone, scene = Camera.load("phone").resized(96, 64), scenes.load("cat")
    darker = phone.updated({"lens.vignetting_stops": 4})
    first, other, again = (
        sensor_sim.shoot(camera, scene, seed=1).counts for camera in (phone, darker, phone)
    )
    assert np.array_equal(first, again)
    assert other[:8, :8].mean() < 0.9 * first[:8, :8].mean()

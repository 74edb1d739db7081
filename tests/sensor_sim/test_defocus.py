"""The depth blur against SciPy's convolution and against a scene whose hidden parts are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal
from scipy.special import j1

from sensor_sim.optics.defocus import Surface, convolve, defocus
from sensor_sim.optics.pupil import Pupil
from sensor_sim.optics.resample import distort, move

pytestmark = pytest.mark.kernels

sizes = st.tuples(st.integers(1, 150), st.integers(1, 300))


def disc(radius):
    reach = int(radius) + 1
    y, x = (np.mgrid[: 16 * reach + 8, : 16 * reach + 8] + 0.5) / 8 - reach - 0.5
    area = (np.hypot(y, x) < radius).reshape(2 * reach + 1, 8, -1, 8).sum(axis=(1, 3))
    return area / area.sum()


def two_surfaces():
    near = np.zeros((1, 80, 200), np.float32)
    near[..., :100] = 1
    return near, Surface(near, 1 + near[0])


@given(sizes, st.integers(0, 4), st.integers(0, 9))
def test_convolution_matches_scipy(shape, down, across):
    random = np.random.default_rng(0)
    planes = random.random((2, *shape), np.float32)
    psf = random.dirichlet(np.ones((2 * down + 1) * (2 * across + 1))).reshape(2 * down + 1, -1)
    expected = ndimage.convolve(planes, psf[None], mode="nearest")
    np.testing.assert_allclose(convolve(planes, psf), expected, atol=2e-4)


@given(sizes, st.floats(0, 3), st.sampled_from([0.1, 3.0, 40.0, 1e4]), st.sampled_from([0, 5]))
def test_an_even_color_stays_even_over_any_depths(shape, focus, radius, blades):
    dioptres = np.random.default_rng(1).random((4, 5), np.float32).repeat(40, 0).repeat(60, 1)
    surface = Surface(
        np.full((1, *shape), 0.7, np.float32), dioptres[: shape[0], : shape[1]].copy()
    )
    np.testing.assert_allclose(defocus(surface, focus, radius, Pupil(blades)), 0.7, rtol=0.01)


@pytest.mark.parametrize("radius", [3.3, 10.0, 30.0])
def test_a_blurred_foreground_fades_over_a_sharp_background(radius):
    near, surface = two_surfaces()
    expected = ndimage.convolve1d(near[0, 0], disc(radius).sum(axis=0), mode="nearest")
    np.testing.assert_allclose(defocus(surface, 1.0, radius)[0, 40], expected, atol=0.04)


@pytest.mark.parametrize("radius", [3.3, 30.0])
def test_a_sharp_foreground_casts_no_halo(radius):
    near, surface = two_surfaces()
    np.testing.assert_allclose(defocus(surface, 2.0, radius), near, atol=1e-3)


@pytest.mark.parametrize("focus", [0.5, 2.5, 3.5])
def test_a_scene_wholly_out_of_focus_blurs_each_depth_by_its_own_disc(focus):
    planes = ndimage.gaussian_filter(np.random.default_rng(2).random((1, 241, 801)), (0, 3, 3))
    planes = ((planes - planes.min()) / np.ptp(planes)).astype(np.float32)
    dioptres = np.broadcast_to(np.where(np.arange(801) < 401, 2, 1), (241, 801)).astype(np.float32)
    blurred = defocus(Surface(planes, dioptres), focus, 20.0)[0]
    for depth, part in ((2, np.s_[60:-60, 60:280]), (1, np.s_[60:-60, 520:-60])):
        expected = signal.fftconvolve(planes[0], disc(20 * abs(focus - depth)), "same")[part]
        assert np.std(blurred[part] - expected) < 0.15 * np.std(expected)


@pytest.mark.parametrize("focus", [1.0, 1.6, 2.5])
def test_tiles_leave_no_seams(monkeypatch, focus):
    random = np.random.default_rng(3)
    dioptres = 1 + random.random((5, 7), np.float32).repeat(50, 0).repeat(43, 1)
    surface = Surface(random.random((2, *dioptres.shape), np.float32), dioptres, feather=1)
    tiled = defocus(surface, focus, 20.0)
    monkeypatch.setattr("sensor_sim.optics.blur_tiles._TILE_ROWS", 512)
    monkeypatch.setattr("sensor_sim.optics.blur_tiles._TILE_COLUMNS", 512)
    np.testing.assert_allclose(tiled, defocus(surface, focus, 20.0), atol=0.01)


def test_blur_grows_without_steps_along_a_slope():
    wave = 1 + np.cos(2 * np.pi * np.arange(96) / 48, dtype=np.float32)
    radii = np.linspace(0, 20, 600, dtype=np.float32)
    surface = Surface(np.tile(wave[:, None], (1, 1, 600)), np.tile(radii, (96, 1)))
    contrast = defocus(surface, 0.0, 1.0)[0, 48, :560] - 1
    argument = 2 * np.pi * np.maximum(radii[:560], 1e-6) / 48
    np.testing.assert_allclose(contrast, 2 * j1(argument) / argument, atol=0.02)
    assert np.abs(np.diff(contrast)).max() < 0.004


@given(sizes, st.integers(-400, 400), st.integers(-400, 400), st.booleans())
def test_moving_by_whole_cells_matches_scipy(shape, down, right, mirror):
    planes = np.random.default_rng(2).random((1, *shape), np.float32)
    moved = move(planes, np.tile([float(down), right], (shape[0], 1)), 1.0, mirror=mirror)
    wide = np.pad(planes[0], 400, "symmetric" if mirror else "edge")
    np.testing.assert_allclose(moved[0], wide[400 - down :, 400 - right :][: shape[0], : shape[1]])


@given(sizes, st.floats(-0.14, 0.3), st.floats(1, 3))
def test_resampling_keeps_an_even_plane_even(shape, distortion, scale):
    plane = np.ones(shape, np.float32)
    np.testing.assert_allclose(distort(plane, distortion, 0.99), 1, atol=1e-5)
    shifts = np.full((shape[0], 2), 0.999)
    np.testing.assert_allclose(move(plane[None], shifts, scale, mirror=True), 1, atol=1e-5)

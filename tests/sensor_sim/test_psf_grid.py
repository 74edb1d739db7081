"""A grid of point spreads against SciPy's convolution and a Gaussian's transform."""

import numpy as np
import pytest
from scipy import ndimage

import scenes
from bench.figures.simulator import coma_psfs
from isp.errors import InputError
from isp.metadata import Exposure
from sensor_sim import EFFECTS, SimulatedCamera

pytestmark = pytest.mark.kernels

PICTURE = np.random.default_rng(0).random((64, 96), np.float32)
POINT = np.pad(np.ones((1, 1), np.float32), ((32, 31), (48, 47)))


def truth_of(camera, picture, f_number=None):
    device = SimulatedCamera(camera, scenes.from_picture(picture, 2.0))
    device.shoot(Exposure(seconds=1e-3, f_number=f_number))
    return device.truth()


def contrast(truth, cycles):
    line = truth.camera_image[..., 0].sum(axis=0)
    return np.exp(-2j * np.pi * np.outer(cycles, np.arange(96) - 48)) @ line / line.sum()


def test_each_pixel_blends_the_spreads_around_it(bare, tmp_path):
    psfs = np.random.default_rng(1).random((2, 3, 3, 5, 7))
    np.savez(tmp_path / "lens.npz", psfs=psfs, pitch_um=10)
    camera = bare(color__cfa="rggb")
    sharp = truth_of(camera, PICTURE).camera_image
    truth = truth_of(camera.updated({"lens.psf_grid": tmp_path / "lens.npz"}), PICTURE)
    psfs /= psfs.sum(axis=(3, 4), keepdims=True)
    expected = np.zeros(sharp.shape)
    for row, column, color in np.ndindex(2, 3, 3):
        down = np.interp(np.arange(64), [0, 63], np.eye(2)[row])
        across = np.interp(np.arange(96), [0, 47.5, 95], np.eye(3)[column])
        blurred = ndimage.convolve(sharp[..., color], psfs[row, column, color], mode="nearest")
        expected[..., color] += np.outer(down, across) * blurred
    np.testing.assert_allclose(truth.camera_image, expected, rtol=2e-3)
    np.testing.assert_allclose(truth.psf(63, 0), psfs[1, 0, 1], atol=2e-4)


@pytest.mark.parametrize(("pitch_um", "samples"), [(2.0, 61), (3.0, 40)])
def test_finer_samples_keep_their_transfer_and_the_iris_adds_its_own(
    bare, tmp_path, pitch_um, samples
):
    line = np.exp(-0.5 * (((np.arange(samples) - (samples - 1) / 2) * pitch_um - 4) / 7) ** 2)
    np.savez(tmp_path / "lens.npz", psfs=np.outer(line, line)[None, None], pitch_um=pitch_um)
    green = {"W": [[545, 0], [550, 0.5], [555, 0]]}
    camera = bare("diffraction", lens__psf_grid=tmp_path / "lens.npz", color__curves=green)
    cycles = np.linspace(0.02, 0.4, 20)
    measured = np.exp(-2 * (np.pi * 0.7 * cycles) ** 2 - 2j * np.pi * 0.4 * cycles)
    assert contrast(truth_of(camera, POINT), cycles) == pytest.approx(measured, abs=0.02)
    rated, closed = (np.arccos(cycles * 0.055 * f_number) for f_number in (2.8, 22))
    loss = (2 * closed - np.sin(2 * closed)) / (2 * rated - np.sin(2 * rated))
    assert contrast(truth_of(camera, POINT, 22), cycles) == pytest.approx(measured * loss, abs=0.02)


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"psfs": np.ones((3, 3))}, r"must be \(grid rows"),
        ({"psfs": np.ones((1, 1, 2, 3, 3))}, "red, green and blue"),
        ({"psfs": np.ones((40, 1, 3, 3))}, "33 nodes"),
        ({"psfs": np.full((1, 1, 3, 3), np.nan)}, "finite"),
        ({"psfs": np.array([None])}, "not an .npz file"),
        ({"psfs": np.zeros((1, 1, 3, 3))}, "row 0, column 0 holds no light"),
        ({"pitch_um": "two"}, "pitch_um must be"),
        ({"pitch_um": 1e4}, "check pitch_um"),
        ({"pitch": 2}, "must hold `psfs` and `pitch_um`"),
        ({"format": 2}, "newer"),
    ],
)
def test_a_wrong_file_is_refused_with_the_cause(bare, tmp_path, arrays, words):
    np.savez(tmp_path / "lens.npz", **{"psfs": np.ones((1, 1, 3, 3)), "pitch_um": 2} | arrays)
    with pytest.raises(InputError, match=f"lens.npz.*{words}"):
        truth_of(bare(lens__psf_grid=tmp_path / "lens.npz"), POINT)


def test_a_missing_or_foreign_file_is_refused(bare, tmp_path):
    (tmp_path / "text.npz").write_text("not an archive")
    for name, words in (("gone.npz", "no such file"), ("text.npz", "not an .npz file")):
        with pytest.raises(InputError, match=words):
            truth_of(bare(lens__psf_grid=tmp_path / name), POINT)


def test_the_shipped_example_is_seidels_coma():
    with np.load(EFFECTS["psf_grid"].on["lens.psf_grid"]) as stored:
        np.testing.assert_allclose(stored["psfs"], coma_psfs(), atol=0.01)


def test_a_camera_file_finds_the_grid_beside_itself(tmp_path):
    np.savez(tmp_path / "lens.npz", psfs=np.ones((1, 1, 1, 3)), pitch_um=30)
    (tmp_path / "mine.toml").write_text('format = 2\nbase = "ideal"\n[lens]\npsf_grid = "lens.npz"')
    device = SimulatedCamera(tmp_path / "mine.toml", scenes.load("flat"))
    np.testing.assert_allclose(device.truth().psf(), [[1 / 3] * 3], atol=1e-3)

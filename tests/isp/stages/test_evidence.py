"""Corrections act on what a frame shows, and do nothing where it shows only noise."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from isp import Cfa, Pipeline, RawFrame
from isp.color import srgb_decode
from isp.metadata import NoiseProfile, Shot
from isp.stages._fringes import estimate_scales
from isp.stages.dark_frame import DarkFrame
from isp.stages.levels import Levels
from isp.stages.optics import Optics


def dark(seed, level=64.0):
    random = np.random.default_rng(seed)
    counts, rows, columns = (
        np.rint(random.normal(level, 8, shape)).astype("u2")
        for shape in ((120, 400), (8, 400), (120, 16))
    )
    return RawFrame(counts, "rggb", 64, 1023, masked_rows=rows, masked_columns=columns)


def last_tap(stages, frame):
    if "demosaic" in stages:
        return list(Pipeline(stages).taps(frame))[-1].data
    return list(Pipeline([*stages, "demosaic"]).taps(frame))[-2].data


@pytest.mark.parametrize("seed", range(5))
def test_noise_in_masked_pixels_is_taken_neither_for_smear_nor_for_a_dark_level(seed):
    frame = dark(seed)
    corrected = last_tap([Levels(masked="level"), "smear"], frame)
    np.testing.assert_array_equal(corrected, last_tap(["levels"], frame))


def test_dark_current_is_no_smear():
    frame = dark(0, 70)
    np.testing.assert_array_equal(last_tap(["levels", "smear"], frame), last_tap(["levels"], frame))


@pytest.mark.parametrize("preset", ["photo", "best"])
def test_dark_current_leaves_no_purple_blacks(preset):
    frame = dark(0, 69).replace(white_balance=(2, 1, 1.8), baseline_stops=0)
    black = next(Pipeline.preset(preset).taps(frame, ["color_matrix"])).data.mean(axis=(0, 1))
    # Left in, the five counts would be 0.012 in red.
    assert np.abs(black).max() < 0.003


def test_masked_pixels_and_a_dark_frame_take_the_dark_level_off_once(tmp_path):
    np.save(tmp_path / "dark.npy", np.full((120, 400), 80.0))
    stages = [Levels(masked="level"), DarkFrame(files=(tmp_path / "dark.npy",))]
    assert abs(last_tap(stages, dark(0, 80)).mean()) < 3e-4


def fringed(red, blue):
    gray = ndimage.gaussian_filter(np.tile(srgb_decode(data.camera() / 255), (2, 3)), 1)
    middle = (np.array(gray.shape) - 1) / 2
    planes = [
        ndimage.affine_transform(gray, [1 / scale] * 2, middle * (1 - 1 / scale), mode="mirror")
        for scale in (red, 1, blue)
    ]
    mosaic = Cfa.parse("grbg").sample(np.dstack(planes))
    counts = np.random.default_rng(0).poisson(3000 * mosaic.clip(0)).astype("u2")
    return RawFrame(counts, "grbg", 0, 4095)


def test_lateral_colour_is_measured_and_removed():
    frame = fringed(1.002, 0.9985)
    assert estimate_scales(frame) == pytest.approx((1.002, 0.9985), abs=3e-4)
    before, after = (
        np.ptp(last_tap(["levels", "demosaic", Optics(estimate_fringes=flag)], frame), axis=2)
        for flag in (False, True)
    )
    assert (after > 0.08).sum() < 0.3 * (before > 0.08).sum()


def test_no_lateral_colour_is_found_behind_a_good_lens_or_in_noise():
    noise = RawFrame(
        np.random.default_rng(0).poisson(200, (600, 800)).astype("u2"), "rggb", 0, 1023
    )
    assert estimate_scales(fringed(1, 1)) == estimate_scales(noise) == (1, 1)


@pytest.mark.parametrize("preset", ["realtime", "photo"])
def test_a_balance_of_exactly_one_is_estimated_anew_with_a_note(preset):
    scene = srgb_decode(data.camera()[::4, ::4, None] / 255) * (0.4, 0.8, 0.55)
    frame = RawFrame(np.uint16(1000 * Cfa.parse("rggb").sample(scene)), "rggb", 0, 1023)
    result = Pipeline.preset(preset).process(
        frame.replace(white_balance=(1, 1, 1), shot=Shot(make="Raspberry Pi"))
    )
    assert result.white_balance == pytest.approx((2, 1, 0.8 / 0.55), rel=0.05)
    assert "white_balance" in [note.subject for note in result.notes]


def test_the_colour_noise_of_a_cmyg_sensor_is_smoothed_as_well():
    matrix = np.array([[-1.6, 1.3, 1.5, -0.2], [0.7, -0.9, 0.6, 0.6], [1.5, 1.2, -1.5, -0.2]])
    counts = np.random.default_rng(0).poisson(300, (160, 160)).astype("u2")
    noise = NoiseProfile((1 / 1023,) * 4, (0,) * 4)
    frame = RawFrame(counts, "cmyg", 0, 1023, color_matrix=matrix, noise=noise)
    pipeline = Pipeline(["levels", "demosaic", "color_denoise"])
    plain, allowed = (
        pipeline.updated({"color_denoise.by_matrix": flag}).process(frame, dtype="float32").image
        for flag in (False, True)
    )
    assert (allowed[..., 0] - allowed[..., 1]).std() < 0.5 * (plain[..., 0] - plain[..., 1]).std()

import colorsys

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage

from isp import Pipeline, RawFrame
from isp.color import LUMA_BT709, SRGB_TO_XYZ, srgb_encode
from isp.metadata import Box, ColorCalibration, NoiseProfile, Warp

pytestmark = pytest.mark.kernels

RANDOM = np.random.default_rng(0).uniform(0, 1, (30, 44, 3)).astype(np.float32)
RAMP = np.geomspace(1e-6, 1, 3000).reshape(10, 100, 3)


def gray(values):
    return np.repeat(np.asarray(values)[..., None], 3, axis=2)


@pytest.mark.parametrize(
    ("curve", "formula"),
    [
        ("srgb", srgb_encode),
        ("bt709", lambda x: np.where(x < 0.018, 4.5 * x, 1.099 * x**0.45 - 0.099)),
        ("power", lambda x: x ** (1 / 2.2)),
        ("linear", lambda x: x),
    ],
)
@pytest.mark.parametrize(("fast", "tolerance"), [(False, 0.25 / 65535), (True, 0.25 / 255)])
def test_gamma_follows_its_standard(on_rgb, curve, formula, fast, tolerance):
    result = on_rgb(RAMP, gamma={"curve": curve, "fast": fast})
    np.testing.assert_allclose(result, formula(RAMP), atol=tolerance)


def test_a_given_matrix_multiplies_every_pixel(on_rgb):
    matrix = [[1.5, -0.3, -0.2], [-0.1, 1.3, -0.2], [0.1, -0.6, 1.5]]
    np.testing.assert_allclose(
        on_rgb(RANDOM, color_matrix={"matrix": matrix}), RANDOM @ np.transpose(matrix), atol=1e-6
    )


@pytest.mark.parametrize(
    ("kelvin", "white"), [(2856, [1.0985, 1, 0.3558]), (6504, [0.9505, 1, 1.0888])]
)
def test_the_matrix_follows_the_illuminant(pipeline_of, kelvin, white):
    import colour

    to_camera = {
        2856: np.array([[0.87, -0.41, 0.04], [-0.46, 1.24, 0.25], [-0.03, 0.09, 0.72]]),
        6504: np.array([[0.74, -0.24, -0.06], [-0.54, 1.32, 0.25], [-0.10, 0.18, 0.66]]),
    }
    wanted, neutral = np.array([0.5, 0.2, 0.1]), to_camera[kelvin] @ white
    seen = colour.adaptation.chromatic_adaptation_VonKries(
        SRGB_TO_XYZ @ wanted, SRGB_TO_XYZ.sum(axis=1), white, "Bradford"
    )
    calibrations = tuple(ColorCalibration(*item) for item in to_camera.items())
    frame = RawFrame(
        np.tile(to_camera[kelvin] @ seen / neutral.max(), (4, 4, 1)),
        "rgb",
        white_balance=1 / neutral,
        calibrations=calibrations,
    )
    pipeline = pipeline_of(white_balance={}, demosaic={}, color_matrix={})
    np.testing.assert_allclose(
        pipeline.process(frame, dtype="float32").image[1, 1], wanted, atol=0.002
    )


@given(
    fade=st.booleans(),
    contrast=st.floats(0, 0.95),
    middle=st.floats(0.1, 0.6),
    white=st.floats(0.5, 16),
)
def test_the_tone_curve_rises_through_its_three_points(on_rgb, fade, contrast, middle, white):
    inputs = np.array([[0.18, *np.linspace(0, white, 200)]])
    curve = on_rgb(
        gray(inputs), tone={"fade": fade, "contrast": contrast, "gray": middle, "white": white}
    )[0, :, 1]
    np.testing.assert_allclose(curve[[0, 1, -1]], [middle, 0, 1], atol=2e-4)
    assert np.diff(curve[1:]).min() > 0


@pytest.mark.parametrize("fade", [True, False])
def test_tone_mapping_keeps_hues(on_rgb, fade):
    def hues(image):
        return np.array([colorsys.rgb_to_hsv(*pixel)[0] for pixel in image.reshape(-1, 3)])

    result = on_rgb(RANDOM, local_tone={"shadows": 0, "highlights": 1}, tone={"fade": fade})
    assert np.abs(result - RANDOM).max() > 0.1
    np.testing.assert_allclose(np.sin(np.pi * (hues(result) - hues(RANDOM))), 0, atol=2e-3)


def test_local_tone_opens_shadows_and_keeps_their_texture_without_a_halo(on_rgb):
    texture = 1 + 0.1 * np.random.default_rng(0).choice([-1, 1], (256, 512))
    scene = gray(np.where(np.arange(512) < 256, 0.006, 0.18) * texture)
    stops = np.log2(on_rgb(scene, local_tone={"shadows": 2}) / scene)[..., 1]
    assert stops[:, :200].mean() == pytest.approx(2, abs=0.1)
    assert stops[:, :200].std() < 0.02
    assert np.abs(stops[:, 256:]).max() < 0.1
    assert stops[:, 240:256].mean() > 1.8


def test_exposure_follows_the_baseline_or_else_the_picture(on_rgb):
    dark = RANDOM / 16
    np.testing.assert_allclose(
        on_rgb(dark, frame={"baseline_stops": 1}, exposure={"stops": 1}), 4 * dark, rtol=1e-6
    )
    assert 0.12 < on_rgb(dark, exposure={}).mean() < 0.3


def test_saturation_and_hue_keep_luma(on_rgb):
    np.testing.assert_allclose(
        on_rgb(RANDOM, color={"saturation": 0}), gray(RANDOM @ LUMA_BT709), atol=1e-6
    )
    opposite = on_rgb(RANDOM, color={"hue_degrees": 180})
    np.testing.assert_allclose((opposite + RANDOM) / 2, gray(RANDOM @ LUMA_BT709), atol=1e-6)
    assert (
        0
        < colorsys.rgb_to_hsv(*on_rgb([[[0.6, 0.3, 0.3]]], color={"hue_degrees": 30})[0, 0])[0]
        < 1 / 6
    )


def test_sharpening_is_an_unsharp_mask_until_its_limit(on_rgb):
    image = gray(0.4 + 0.2 * RANDOM[..., 0])
    mean = ndimage.convolve(
        image, np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])[..., None] / 4, mode="mirror"
    )
    free = on_rgb(image, True, sharpen={"amount": 1.5, "threshold": 0, "overshoot": 1})
    np.testing.assert_allclose(free, image + 1.5 * (image - mean), atol=1e-6)
    edge = gray(ndimage.gaussian_filter1d(np.repeat([[0.2, 0.8]] * 4, 20, axis=1), 0.8))
    limited = on_rgb(edge, True, sharpen={"amount": 6, "overshoot": 0.02})
    assert np.diff(limited, axis=1).max() > 1.5 * np.diff(edge, axis=1).max()
    assert 0.18 - 1e-6 <= limited.min() < limited.max() <= 0.82 + 1e-6


@pytest.mark.parametrize(
    ("subsampling", "block"), [("4:4:4", (1, 1)), ("4:2:2", (1, 2)), ("4:2:0", (2, 2))]
)
def test_ycbcr_averages_chroma_and_keeps_luma(on_rgb, subsampling, block):
    image = 0.4 + 0.2 * RANDOM
    result = on_rgb(image, True, ycbcr={"subsampling": subsampling, "standard": "bt601"})
    before, after = (cv2.cvtColor(item, cv2.COLOR_RGB2YCrCb) for item in (image, result))
    means = before.reshape(-1, block[0], 44 // block[1], block[1], 3).mean(axis=(1, 3))
    np.testing.assert_allclose(after[..., 0], before[..., 0], atol=1e-5)
    np.testing.assert_allclose(
        after[..., 1:], np.kron(means, np.ones((*block, 1)))[..., 1:], atol=1e-5
    )


@pytest.mark.parametrize("factor", [0.5, 2])
@pytest.mark.parametrize(
    ("name", "peer"),
    [
        ("nearest", "NEAREST"),
        ("linear", "BILINEAR"),
        ("catmull_rom", "BICUBIC"),
        ("lanczos", "LANCZOS"),
    ],
)
def test_scaling_matches_pillow(on_rgb, name, peer, factor):
    result = on_rgb(RANDOM, scale={"factor": factor, "kernel": name})[..., 1]
    expected = Image.fromarray(RANDOM[..., 1]).resize(result.shape[::-1], Image.Resampling[peer])
    assert result.shape == (30 * factor, 44 * factor)
    np.testing.assert_allclose(result[6:-6, 6:-6], np.asarray(expected)[6:-6, 6:-6], atol=1e-5)


def test_catmull_rom_gives_the_worked_cubic(on_rgb):
    result = on_rgb(gray([[2, 4, 2, 3]]), scale={"factor": 4})[0, 6:10, 0]
    x = np.array([1, 3, 5, 7]) / 8
    np.testing.assert_allclose(result, 3.5 * x**3 - 5.5 * x**2 + 4, atol=1e-5)


def test_crop_takes_the_box_or_the_frames_own(on_rgb):
    np.testing.assert_array_equal(on_rgb(RANDOM, crop={"box": [3, 5, 20, 11]}), RANDOM[5:16, 3:23])
    cropped = on_rgb(RANDOM, frame={"crop": Box(1, 2, 9, 7)}, crop={}, color={"hue_degrees": 1e-6})
    np.testing.assert_allclose(cropped, RANDOM[1:10, 2:9], atol=1e-6)


@pytest.mark.parametrize("aspect", [1, 1.5, 0.5])
def test_the_warp_matches_opencvs_camera_model(on_rgb, aspect):
    rows, columns, (k1, k2, k3, p1, p2) = 90, 130, (-0.08, 0.02, -0.01, 0.004, -0.003)
    y, x = np.mgrid[:rows, :columns].astype(np.float32)
    warp = Warp(((1, k1, k2, k3, p1, p2),), center=(0.45, 0.55))
    result = on_rgb(np.dstack([x, y, x]), frame={"warp": warp, "pixel_aspect": aspect}, optics={})
    middle = 0.55 * (columns - 1), 0.45 * (rows - 1)
    radius = np.hypot(aspect * middle[0], rows - 1 - middle[1])
    camera = np.array([[radius / aspect, 0, middle[0]], [0, radius, middle[1]], [0, 0, 1]])
    maps = cv2.initUndistortRectifyMap(
        camera, np.array([k1, k2, p1, p2, k3]), None, camera, (columns, rows), cv2.CV_32FC1
    )
    np.testing.assert_allclose(result[2:-2, 2:-2, :2], np.dstack(maps)[2:-2, 2:-2], atol=0.002)


def test_colour_noise_falls_while_luma_and_colour_edges_stay(on_rgb):
    scene = np.where(np.arange(128)[:, None] < 64, [0.5, 0.2, 0.2], [0.2, 0.2, 0.5]) * np.ones(
        (96, 1, 1)
    )
    image = np.random.default_rng(0).normal(scene, 0.015)
    result = on_rgb(image, frame={"noise": NoiseProfile((0,) * 3, (9e-4,) * 3)}, color_denoise={})
    np.testing.assert_allclose(result @ [1, 2, 1], image @ [1, 2, 1], atol=1e-5)
    error = (result - scene) @ [1, 0, -1]
    assert error.std() < 0.15 * ((image - scene) @ [1, 0, -1]).std()
    assert np.abs(error.mean(axis=0)).max() < 0.004


def test_false_colour_falls_on_a_grey_texture(pipeline_of):
    frame = RawFrame(ndimage.gaussian_filter(np.random.default_rng(0).random((64, 64)), 0.6))

    def colourfulness(passes):
        pipeline = pipeline_of(
            demosaic={"method": "hamilton_adams"}, false_color={"passes": passes}
        )
        return np.ptp(pipeline.process(frame, dtype="float32").image, axis=2).mean()

    assert colourfulness(3) < 0.8 * colourfulness(1) < 0.64 * colourfulness(0)


def test_monochrome_develops_grey():
    image = Pipeline.preset("photo").process(RawFrame(RAMP[..., 0] ** 0.25, "mono")).image
    assert image.std() > 20
    assert np.ptp(image, axis=2).max() <= 1

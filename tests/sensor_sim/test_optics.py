"""The rendered image against closed forms."""

import numpy as np
import pytest
from scipy import integrate, special

import scenes
from isp.metadata import Exposure
from sensor_sim import SimulatedCamera

pytestmark = pytest.mark.kernels

GREEN_ONLY = {"W": [[545, 0], [550, 0.5], [555, 0]]}


def render(camera, scene, focus=None, seconds=1e-3):
    device = SimulatedCamera(camera, scene)
    device.shoot(Exposure(seconds=seconds), focus)
    return np.squeeze(device.truth().camera_image)


def dot(shape, row, column, depth=2.0):
    picture = np.zeros(shape, np.float32)
    picture[row - 1 : row + 2, column - 1 : column + 2] = np.outer([1, 2, 1], [1, 2, 1])
    return scenes.from_picture(picture, depth)


def edge_mtf(picture, frequencies, degrees=5.0):
    """Measure the slanted edge's MTF from every pixel's distance to the known edge."""
    y, x = np.indices(picture.shape) - (np.array(picture.shape)[:, None, None] - 1) / 2
    distance = x * np.cos(np.radians(degrees)) - y * np.sin(np.radians(degrees))
    near = np.abs(distance) < 0.4 * picture.shape[1]
    order = np.argsort(distance[near])
    places, levels = distance[near][order], picture[near][order].astype(float)
    waves = np.exp(-2j * np.pi * np.outer(frequencies, (places[1:] + places[:-1]) / 2))
    return np.abs(waves @ np.diff(levels)) / (levels[-1] - levels[0])


@pytest.mark.parametrize(
    ("focus_m", "point_m", "f_number", "effects"),
    [
        (2.0, 2.2, 2.8, ()),
        (2.0, 1.5, 2.8, ()),
        (1.0, 1.3, 4.0, ("breathing",)),
        (0.5, 1.0, 8.0, ("breathing",)),
        (1.0, 2.0, 2.0, ()),
    ],
)
def test_blur_circle_is_the_thin_lens_value(bare, moments, focus_m, point_m, f_number, effects):
    camera = bare("defocus", *effects, sensor__rows=96, lens__f_number=f_number)
    scene = scenes.load("point", point_m)
    blurred = moments(render(camera, scene, 1 / focus_m))[1].mean()
    # Similar triangles between the aperture and the two image planes.
    sensor_m, image_m = (1 / (1 / 0.05 - 1 / distance) for distance in (focus_m, point_m))
    expected = 0.05 / f_number * abs(sensor_m - image_m) / image_m / 10e-6
    assert 4 * np.sqrt(blurred - 1 / 12) == pytest.approx(expected, rel=0.03)


def test_blur_circle_in_a_depth_map(bare, moments):
    depth = np.tile(np.linspace(1.45, 1.55, 96), (64, 1))
    blurred = moments(render(bare("defocus"), dot((64, 96), 32, 48, depth), 1 / 2.0))[1].mean()
    expected = 0.05**2 / (2.8 * (2.0 - 0.05)) * (2.0 - 1.5) / 1.5 / 10e-6
    assert 4 * np.sqrt(blurred - 0.5) == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize(
    ("f_number", "fill", "split"), [(2.8, 1, 0), (11, 1, 0), (22, 1, 0), (8, 0.4, 0), (4, 1, 1)]
)
def test_mtf_is_diffraction_times_pixel_aperture(bare, f_number, fill, split):
    camera = bare(
        "diffraction",
        sensor__pixel_pitch_um=5,
        sensor__fill_factor=fill,
        sensor__anti_aliasing=split,
        lens__f_number=f_number,
        color__curves=GREEN_ONLY,
    )
    cycles = np.linspace(0.05, 0.7, 14)
    phi = np.arccos(np.minimum(cycles / 5e-6 * 550e-9 * f_number, 1))
    expected = 2 / np.pi * (phi - np.cos(phi) * np.sin(phi)) * np.sinc(cycles * np.sqrt(fill))
    expected = np.abs(expected * np.cos(np.pi * cycles * split))
    assert edge_mtf(render(camera, scenes.load("slanted_edge")), cycles) == pytest.approx(
        expected, abs=0.03
    )


def test_sharpest_pinhole_lies_near_rayleighs_diameter(bare):
    diameters = np.arange(150, 560, 30)
    scene, peaks = scenes.load("point", 1e6), []
    for diameter in diameters:
        camera = bare(
            "diffraction",
            "defocus",
            lens__pinhole_um=diameter,
            sensor__pixel_pitch_um=20,
            sensor__oversampling=1,
            color__curves=GREEN_ONLY,
        )
        picture = render(camera, scene)
        peaks.append(picture.max() / picture.sum())
    assert diameters[np.argmax(peaks)] == pytest.approx(1.9e6 * np.sqrt(550e-9 * 0.05), rel=0.1)


def test_pinhole_without_diffraction_casts_its_own_shape(bare):
    camera = bare("defocus", lens__pinhole_um=200)
    cycles = np.linspace(0.005, 0.05, 8)
    argument = np.pi * cycles * 20 * (1 + 0.05 / 0.25)
    measured = edge_mtf(render(camera, scenes.load("slanted_edge", 0.25)), cycles)
    assert measured == pytest.approx(np.abs(2 * special.j1(argument) / argument), abs=0.02)


def test_spherical_aberration_has_the_strehl_ratio_of_its_wavefront(bare):
    def peak(waves):
        camera = bare(
            "diffraction",
            lens__spherical_waves=waves,
            sensor__pixel_pitch_um=0.4,
            sensor__oversampling=1,
            color__curves=GREEN_ONLY,
        )
        return render(camera, scenes.load("point")).max()

    field = integrate.quad(lambda u: np.exp(2j * np.pi * (u * u - u)), 0, 1, complex_func=True)[0]
    assert peak(1.0) / peak(0.0) == pytest.approx(abs(field) ** 2, abs=0.02)


def test_a_bladed_iris_is_a_polygon_of_equal_area_that_turns_over(bare):
    camera = bare("defocus", lens__blades=3, sensor__oversampling=1)
    behind, before = (render(camera, scenes.load("point"), 0.5 + side * 0.25) for side in (1, -1))
    diameter = 0.05**2 / (2.8 * (1 - 0.05 * 0.75)) * 0.25 / 10e-6
    assert behind.sum() / behind.max() == pytest.approx(np.pi * diameter**2 / 4, rel=0.03)
    for picture, lean in ((behind, 0.5), (before, 2.0)):
        lit = np.flatnonzero(picture[:, 48] > 0.3 * picture.max()) - 32
        assert lit.max() / -lit.min() == pytest.approx(lean, rel=0.2)


def test_vignetting_follows_the_cosine_law_and_the_gain_map_undoes_it(bare):
    camera = bare(lens__natural_vignetting=True, sensor__pixel_pitch_um=400)
    picture = render(camera, scenes.load("flat"))
    angle = np.arctan(np.hypot(31.5, 47.5) * 400e-6 / 0.05)
    assert picture[0, 0] / picture.max() == pytest.approx(np.cos(angle) ** 4, rel=1e-3)
    camera = camera.updated({"color.cfa": "rggb", "lens.color_shading": 0.3})
    frame = SimulatedCamera(camera, scenes.load("flat")).shoot()
    assert frame.gain_maps[0].gains[0, 0] > 1.3 * frame.gain_maps[1].gains[0, 0]
    for gain_map in frame.gain_maps:
        plane = frame.normalized()[gain_map.offset[0] :: 2, gain_map.offset[1] :: 2]
        assert plane[0, 0] * gain_map.gains[0, 0, 0] == pytest.approx(plane[16, 24], rel=0.03)


def test_distortion_and_lateral_color_move_a_point_as_the_warp_says(bare, moments):
    camera = bare(lens__distortion=-0.1, lens__lateral_color=0.02, color__cfa="rggb")
    device = SimulatedCamera(camera, dot((64, 96), 10, 80))
    warp = device.shoot().warp
    offset = np.array([10 - 31.5, 80 - 47.5])
    squared = (offset**2).sum() / (32**2 + 48**2)
    assert warp.coefficients[1][:2] == (1, -0.1)
    assert warp.coefficients[0][0] > 1 > warp.coefficients[2][0]
    for color, (scale, bend, *_) in enumerate(warp.coefficients):
        found = moments(device.truth().camera_image[..., color])[0] - (31.5, 47.5)
        assert found == pytest.approx(offset * (scale + bend * squared), abs=0.08)


def test_breathing_enlarges_by_the_image_distance(bare, moments):
    found = moments(render(bare("breathing"), dot((64, 96), 20, 80), 2.0))[0] - (31.5, 47.5)
    image_m = 1 / (1 / 0.05 - 2.0)
    assert found == pytest.approx(np.array([-11.5, 32.5]) * image_m / 0.05, abs=0.05)


def test_longitudinal_color_focuses_red_behind_blue(bare):
    camera = bare("defocus", lens__longitudinal_color_um=300, color__cfa="rggb")
    positions = np.linspace(0.38, 0.62, 13)
    peaks = [render(camera, dot((64, 96), 32, 48), at).max(axis=(0, 1)) for at in positions]
    red, green, blue = positions[np.argmax(peaks, axis=0)]
    assert green == pytest.approx(0.5)
    assert red - blue == pytest.approx(300e-6 / 0.05**2, abs=0.03)


def test_soft_corners_leave_the_center_sharp(bare, moments):
    camera = bare(lens__corner_blur_um=20)
    assert moments(render(camera, dot((64, 96), 32, 48)))[1] == pytest.approx(0.5, abs=0.01)
    assert moments(render(camera, dot((64, 96), 7, 9)))[1].min() > 1.5


def test_flare_spreads_its_share_and_keeps_the_light(bare):
    clear, veiled = (render(bare(lens__flare=share), scenes.load("point")) for share in (0, 0.1))
    assert veiled.sum() == pytest.approx(clear.sum(), rel=1e-3)
    assert veiled.max() / clear.max() == pytest.approx(0.9, abs=0.01)
    assert veiled[0, 0] > 0 == pytest.approx(clear[0, 0], abs=1e-6)


def test_motion_blur_is_speed_times_exposure_and_truth_knows_it(bare, moments):
    scene = dot((64, 96), 32, 30).updated({"velocity": (0, 5)})
    device = SimulatedCamera(bare("motion_blur"), scene)
    device.shoot(Exposure(seconds=1 / 30))
    truth, length = device.truth(), 5 * 96 / 30
    center, variance = moments(truth.camera_image[..., 0])
    assert center == pytest.approx((32, 30 + length / 2), abs=0.05)
    assert variance - 0.5 == pytest.approx((0, length**2 / 12), abs=0.3)
    assert moments(truth.psf())[1] == pytest.approx(variance - 0.5, abs=0.1)
    assert moments(truth.image[..., 1])[0] == pytest.approx(center, abs=0.05)


def test_a_slanted_pan_blurs_the_mirrored_scene_along_the_same_track(bare):
    scene = dot((64, 96), 20, 8).updated({"velocity": (4, 12)})
    picture = render(bare("motion_blur"), scene, seconds=0.008)
    mirrored, original = picture[:, 13:33], picture[:, 30:50]
    assert mirrored[:, :17].sum() == pytest.approx(picture.sum() / 2, rel=0.05)
    np.testing.assert_allclose(mirrored[:, 5:17], original[:, 5:17], atol=1e-3 * picture.max())


def test_shake_has_its_rms_angle(bare, moments):
    scene = dot((64, 96), 32, 48).updated({"shake_degrees": 0.04})
    device = SimulatedCamera(bare(readout__frames_per_second=0.77), scene)
    places = [moments(device.capture().normalized())[0] for _ in range(150)]
    assert np.std(places, axis=0) == pytest.approx(np.radians(0.04) * 0.05 / 10e-6, rel=0.2)


@pytest.mark.parametrize("focus", [0.45, 0.49, 0.52, 0.7])
def test_phase_disparity_is_that_of_two_half_discs(bare, moments, focus):
    device = SimulatedCamera(bare("defocus", sensor__dual_pixel=True), dot((64, 96), 32, 48))
    left, right = device.shoot(Exposure(seconds=1e-5), focus).phase
    diameter = 0.05**2 / (2.8 * (1 - 0.05 * focus)) * (focus - 0.5) / 10e-6
    disparity = 2 * (moments(right)[0] - moments(left)[0])
    assert disparity == pytest.approx((0, 4 * diameter / (3 * np.pi)), rel=0.03, abs=0.01)


def test_depth_of_field_and_view_match_a_photographers_table(bare):
    camera = bare(sensor__pixel_pitch_um=375, lens__defocus=True, lens__circle_of_confusion_um=30)
    assert camera.hyperfocal_m(8) == pytest.approx(10.47, abs=0.01)
    assert camera.depth_of_field_m(3.0, 8) == pytest.approx((2.34, 4.19), abs=0.01)
    assert camera.depth_of_field_m(11.0, 8)[1] == np.inf
    assert camera.field_of_view_degrees() == pytest.approx((27.0, 39.6), abs=0.05)


def test_a_scene_with_an_angle_grows_with_focal_length(bare, moments):
    scene = dot((64, 96), 32, 60).updated({"field_of_view_degrees": 1.1})
    short, long = (
        moments(render(bare(lens__focal_length_mm=length), scene))[0][1] - 47.5
        for length in (50, 100)
    )
    assert short == pytest.approx(0.05 * np.tan(np.radians(0.55)) * 12.5 / 48 / 10e-6, abs=0.1)
    assert long == pytest.approx(2 * short, abs=0.1)

"""Rendered frames against OpenCV, and the readout modes."""

import tomllib

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import isp
import scenes
from isp import InputError, Intrinsics, SettingError
from sensor_sim import Camera, SimulatedCamera

pytestmark = pytest.mark.kernels
SIZE = {"columns": 320, "rows": 240, "cx": 163.3, "cy": 116.8}
LENSES = {
    "brown": {"fx": 230, "fy": 226, "coefficients": (-0.28, 0.09, 0.002, -0.001, -0.005)},
    "rational": {"fx": 200, "fy": 203, "coefficients": (0.6, -0.05, 1e-3, 2e-3, 0.01, 0.9, 0.1, 0)},
    "fisheye": {"fx": 90, "fy": 91, "coefficients": (-0.02, 0.01, -0.004, 0.0004)},
}


def camera_with(model, **settings):
    lens = Intrinsics(model=model, **SIZE, **LENSES[model])
    camera = Camera.load("ideal").resized(320, 240)
    return camera.updated({"lens.intrinsics": lens, **settings})


def by_opencv(lens, points):
    project = cv2.fisheye.projectPoints if lens.model == "fisheye" else cv2.projectPoints
    arguments = np.zeros(3), np.zeros(3), lens.matrix, np.array(lens.coefficients)
    return project(np.array(points, float)[None], *arguments)[0].reshape(-1, 2)


def green(camera, scene):
    device = SimulatedCamera(camera, scene)
    device.shoot(isp.Exposure(seconds=1e-4))
    return device.truth().camera_image[..., 1], device.truth()


def misses(picture, places, reach=6):
    """Return how far the centroid of the spot at each (x, y) lies from there."""
    found = []
    for x, y in np.rint(places).astype(int):
        rows, columns = np.mgrid[y - reach : y + reach + 1, x - reach : x + reach + 1]
        spot = picture[rows, columns]
        found.append([np.average(columns, weights=spot), np.average(rows, weights=spot)])
    return np.hypot(*(found - places).T)


def spots(shape, places, sigma):
    y, x = np.indices(shape, np.float32)
    return sum(np.exp(-((x - a) ** 2 + (y - b) ** 2) / (2 * sigma**2)) for a, b in places)


def starry_sky(rays, sigma):
    east = np.arctan2(rays[:, 0], rays[:, 2]) / (2 * np.pi) + 0.5
    south = np.arcsin(rays[:, 1] / np.linalg.norm(rays, axis=1)) / np.pi + 0.5
    places = np.stack([east * 1440, south * 720], axis=1) - 0.5
    return scenes.from_panorama(spots((720, 1440), places, sigma))


def grid(across, down):
    return np.array([(x, y, 1) for x in (-across, 0.02, across) for y in (-down, 0.01, down)])


@pytest.mark.parametrize("model", LENSES)
def test_a_panoramas_points_land_where_opencv_puts_them(model):
    camera = camera_with(model)
    rays = grid(3, 1.5) if model == "fisheye" else grid(0.65, 0.45)
    picture, truth = green(camera, starry_sky(rays, 2.5 if model == "fisheye" else 1.2))
    expected = by_opencv(camera.lens.intrinsics, rays)
    assert misses(picture, expected).max() < 0.05
    assert misses(truth.image[..., 1], expected).max() < 0.05


@pytest.mark.parametrize("model", LENSES)
def test_a_flat_pictures_points_land_where_opencv_puts_them(model):
    camera, rays = camera_with(model), grid(0.65, 0.45)
    places = rays[:, :2] * 300 + (299.5, 224.5)
    scene = scenes.from_picture(spots((450, 600), places, 2), field_of_view_degrees=90)
    picture, truth = green(camera, scene)
    expected = by_opencv(camera.lens.intrinsics, rays)
    assert misses(picture, expected).max() < 0.1
    np.testing.assert_allclose(truth.locate(places, (450, 600)), expected, atol=1e-6)


@pytest.mark.parametrize(
    "settings",
    [
        {"lens.distortion": -0.1, "lens.breathing": 1},
        {"lens.distortion": 0.05, "readout.window": (20, 12, 200, 280), "readout.binning": 2},
        {"readout.skipping": 2},
        {"readout.skipping": 3, "readout.shutter": "rolling", "readout.line_time_us": 300},
        {"lens.intrinsics": Intrinsics(**SIZE, **LENSES["brown"]).resized(960, 720)},
    ],
)
def test_locate_follows_the_picture_into_the_frame(settings):
    camera = Camera.load("ideal").resized(320, 240).updated(settings)
    places = grid(90, 55)[:, :2] + (200, 130)
    scene = scenes.from_picture(spots((260, 400), places, 4), 0.6, velocity=(0.2, -0.3))
    picture, truth = green(camera, scene)
    reach = 15 // camera.readout.reduction
    assert misses(picture, truth.locate(places, (260, 400)), reach).max() < 0.1


def test_calibrate_camera_recovers_the_focal_length():
    camera, random = camera_with("brown"), np.random.default_rng(1)
    board = np.array([(x, y, 0) for y in range(6) for x in range(9)], np.float32) * 0.08
    seen = []
    for right, down, _ in grid(0.22, 0.15):
        pose = {"position_m": (right, down, 1.0), "rotation_degrees": random.uniform(-25, 25, 3)}
        pose["rotation_degrees"] = pose["rotation_degrees"].tolist()
        counts = (
            SimulatedCamera(
                camera.updated({"color.cfa": "mono"}), scenes.load("calibration_board", **pose)
            )
            .shoot()
            .counts
        )
        picture = (counts / counts.max() * 255).astype(np.uint8)
        is_found, corners = cv2.findChessboardCorners(picture, (9, 6))
        assert is_found
        corners = cv2.cornerSubPix(picture, corners, (4, 4), (-1, -1), (3, 50, 1e-3))
        turn = Rotation.from_rotvec(pose["rotation_degrees"], degrees=True)
        points = turn.apply(board - board.mean(axis=0)) + pose["position_m"]
        offsets = corners.reshape(-1, 1, 2) - by_opencv(camera.lens.intrinsics, points)
        assert np.linalg.norm(offsets, axis=2).min(axis=1).mean() < 0.15
        seen.append(corners)
    matrix = cv2.calibrateCamera([board] * len(seen), seen, (320, 240), None, None)[1]
    print("FIG", matrix.diagonal()[:2] / (230, 226))
    assert matrix.diagonal()[:2] == pytest.approx((230, 226), rel=0.005)


def test_a_fisheye_shades_gently_and_is_black_outside_its_circle():
    lens = Intrinsics.pinhole(320, 240, 60).updated({"model": "fisheye"})
    camera = camera_with("fisheye", **{"lens.intrinsics": lens, "lens.natural_vignetting": True})
    picture, truth = green(camera, "flat")
    angle = np.hypot(*(np.indices((240, 320)) - np.reshape((119.5, 159.5), (2, 1, 1)))) / 60
    inside, outside = angle < np.radians(99), angle > np.radians(101)
    expected = np.sin(angle) / angle
    np.testing.assert_allclose((picture / picture.max())[inside], expected[inside], rtol=0.002)
    assert not picture[outside].any() and not truth.image[outside].any()
    assert camera.field_of_view_degrees() == pytest.approx((200, 200))


@pytest.mark.parametrize("model", LENSES)
def test_depth_and_masks_follow_the_lens(model):
    depth = np.where(np.arange(200) < 150, 1.0, 4.0) * np.ones((150, 1))
    scene = scenes.from_picture(depth / 4, depth).with_object(0.5, size=0.2)
    _, truth = green(camera_with(model), scene)
    x, y = np.rint(truth.locate([(100, 75), (145, 40), (155, 40)], depth.shape)).astype(int).T
    assert truth.depth_m[y, x] == pytest.approx((0.5, 1, 4))
    assert truth.image[y, x, 1][1:] / truth.white_level == pytest.approx((0.25, 1), rel=0.01)


def test_the_field_of_view_follows_the_distortion():
    camera = Camera.load("ideal").resized(320, 240).updated({"lens.distortion": -0.1})
    focal = camera.lens.focal_length_m / camera.sensor.pitch_m
    ideal = np.tan(np.radians(camera.field_of_view_degrees()) / 2) * focal
    assert ideal * (1 - 0.1 * (ideal / 200) ** 2) == pytest.approx((120, 160), abs=0.01)
    ray = np.array([[0.9 * ideal[1] / focal, 0.1, 1]])
    picture, _ = green(camera, starry_sky(ray, 1))
    assert misses(picture, camera.intrinsics().project(ray), 8).max() < 0.1


@pytest.mark.parametrize("model", LENSES)
@pytest.mark.parametrize("degrees", [None, 100])
def test_the_isp_undistorts_from_a_dng(model, degrees, tmp_path):
    camera, rays = camera_with(model, **{"color.method": "three_chip"}), grid(0.5, 0.35)
    frame = SimulatedCamera(camera, starry_sky(rays, 2)).shoot(isp.Exposure(seconds=1e-4))
    isp.io.write_dng(tmp_path / "a.dng", frame)
    frame = isp.read_raw(tmp_path / "a.dng")
    assert frame.intrinsics == camera.lens.intrinsics
    settings = {"optics.undistort": True, "optics.field_of_view_degrees": degrees}
    pipeline = isp.Pipeline.preset("photo").updated(settings)
    matrix = frame.intrinsics.matrix
    if degrees:
        matrix = Intrinsics.pinhole(320, 240, 160 / np.tan(np.radians(50))).matrix
    (tap,) = pipeline.taps(frame, ["optics"])
    assert misses(tap.data[..., 1].clip(0), (rays @ matrix.T)[:, :2], 9).max() < 0.2


def test_undistorting_equals_opencv_and_leaves_the_unseen_black():
    lens = (
        camera_with("fisheye")
        .lens.intrinsics.resized(640, 480)
        .cropped(isp.metadata.Box(90, 80, 300, 480))
    )
    counts = cv2.GaussianBlur(np.random.default_rng(0).random((300, 480, 3), np.float32), (0, 0), 3)
    frame = isp.RawFrame(counts, "rgb", white_balance=(1, 1, 1))
    pipeline = isp.Pipeline.preset("photo").updated(
        {"optics.intrinsics": lens, "optics.field_of_view_degrees": 140}
    )
    before, after = (tap.data for tap in pipeline.taps(frame, ["false_color", "optics"]))
    matrix = Intrinsics.pinhole(480, 300, 240 / np.tan(np.radians(70))).matrix
    terms = np.array(lens.coefficients)
    x, y = cv2.fisheye.initUndistortRectifyMap(lens.matrix, terms, np.eye(3), matrix, (480, 300), 5)
    inside = (np.abs(y - 149.5) < 147) & (np.abs(x - 239.5) < 237)
    expected = cv2.remap(np.ascontiguousarray(before), x, y, cv2.INTER_CUBIC)
    np.testing.assert_allclose(after[inside], expected[inside], rtol=0.005)
    assert (y < -1).any() and not after[y < -1].any()


def test_a_shading_table_darkens_the_frame_and_reaches_its_gain_maps(tmp_path):
    gains = np.random.default_rng(0).uniform(1, 2, (4, 5, 3)).astype(np.float32)
    np.save(tmp_path / "gains.npy", gains)
    (tmp_path / "a.toml").write_text('base = "ideal"\n[lens]\nshading_table = "gains.npy"')
    camera = Camera.load(tmp_path / "a.toml").resized(200, 150)
    assert Camera.input_files(tmp_path / "a.toml") == [tmp_path / "a.toml", tmp_path / "gains.npy"]
    assert tomllib.loads(camera.to_toml(tmp_path))["lens"]["shading_table"] == "gains.npy"
    exposure = isp.Exposure(seconds=2e-3)
    frame = SimulatedCamera(camera, "flat").shoot(exposure)
    plain = SimulatedCamera(camera.switched("vignetting", False), "flat").shoot(exposure)
    ratio = plain.normalized() / frame.normalized()
    assert (ratio[0, 0], ratio[-1, -1]) == pytest.approx((gains[0, 0, 0], gains[-1, -1, 2]), 0.02)
    np.testing.assert_allclose(frame.gain_maps[3].gains[..., 0], gains[..., 2], rtol=1e-5)
    with pytest.raises(InputError, match=r"gains\.npy.*needs the shape"):
        SimulatedCamera(camera.updated({"color.cfa": "mono"}), "flat").shoot()


def test_only_new_settings_make_a_file_version_2(tmp_path):
    old = tomllib.loads(Camera.load("ideal").to_toml())
    assert old["format"] == 1 and "intrinsics" not in old["lens"]
    camera = camera_with("fisheye")
    (tmp_path / "a.toml").write_text(camera.to_toml(), "utf-8")
    assert camera.to_toml().startswith("format = 2")
    assert Camera.load(tmp_path / "a.toml").model_dump() == camera.model_dump()
    with pytest.raises(SettingError, match="set distortion to 0"):
        camera.updated({"lens.distortion": 0.1})


def test_skipping_reads_some_photosites_as_they_are_and_sooner():
    whole = Camera.load("phone").resized(96, 72).updated({"readout.frames_per_second": 1e5})
    skipping = whole.updated({"readout.skipping": 3})
    exposure = isp.Exposure(seconds=1e-3)
    full = SimulatedCamera(whole, "zone_plate").shoot(exposure)
    device = SimulatedCamera(skipping, "zone_plate")
    frame = device.shoot(exposure)
    rows, columns = ([i for i in range(count) if i % 6 in (2, 3)] for count in (72, 96))
    np.testing.assert_array_equal(frame.counts, full.counts[rows][:, columns])
    assert frame.shape == skipping.shape == device.truth().defects.shape == (24, 32)
    assert device.truth().depth_m.shape == device.truth().image.shape[:2] == (24, 32)
    assert skipping.frame_seconds == pytest.approx(whole.frame_seconds / 3)


@pytest.mark.parametrize("columns", [50, 96, 100, 230])
@pytest.mark.parametrize(
    "settings",
    [{}, {"lens.distortion": -0.1, "lens.breathing": 1, "lens.lateral_color": 0.01}, "fisheye"],
)
def test_no_pixel_beside_a_lamp_falls_under_the_wall(columns, settings):
    wall = np.full((64, 96), 0.1, np.float32)
    lit = wall.copy()
    lit[20, 30] = lit[40:43, 60:64] = 1e4
    camera = (
        camera_with(settings) if settings == "fisheye" else Camera.load("ideal").updated(settings)
    )
    camera = camera.resized(columns)
    plain, bright = (
        green(camera, scenes.from_picture(picture, velocity=(0.11, 0.17)))
        for picture in (wall, lit)
    )
    assert (bright[0] >= 0.98 * plain[0]).all()
    assert (bright[1].image >= 0.98 * plain[1].image).all()

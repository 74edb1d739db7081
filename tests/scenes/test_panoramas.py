import imagecodecs
import numpy as np
import pytest

import scenes
from isp import InputError, SettingError
from sensor_sim import Camera, SimulatedCamera

# Red is the bearing from west to east, and green the height.
SKY = np.stack(
    [
        *np.meshgrid((np.arange(360) + 0.5) / 360, (np.arange(180)[::-1] + 0.5) / 180),
        np.ones((180, 360)),
    ],
    axis=-1,
).astype(np.float32)


def seen(scene):
    return scene.layers[0].paint(scenes.View(41, 61), np.eye(3))


@pytest.mark.parametrize(("yaw", "pitch"), [(0, 0), (90, 0), (-120, 40), (170, -30)])
def test_yaw_turns_east_and_pitch_up(yaw, pitch):
    red, green, _ = seen(scenes.from_panorama(SKY, yaw_degrees=yaw, pitch_degrees=pitch))
    assert (red[20, 30], green[20, 30]) == pytest.approx(
        (0.5 + yaw / 360, 0.5 + pitch / 180), abs=1e-4
    )
    assert red[20, 31] > red[20, 30] and green[19, 30] > green[20, 30]


def test_a_small_sun_keeps_its_light_across_the_seam():
    sky = np.zeros((720, 1440), np.float32)
    sky[360, 0] = 1
    cells = np.radians(0.25) ** 2 * scenes.View(41, 61).lens.fx ** 2
    for yaw in (179.3, 179.7, 180, -179.6):
        total = seen(scenes.from_panorama(sky, yaw_degrees=yaw))[1].sum()
        assert total == pytest.approx(cells, rel=0.15)


@pytest.mark.parametrize("name", Camera.names())
def test_every_camera_sees_it_with_truth(name):
    device = SimulatedCamera(Camera.load(name).resized(48, 32), scenes.from_panorama(SKY, 5))
    frame = device.shoot()
    assert frame.normalized().mean() * 2 ** (frame.baseline_stops or 0) > 0.01
    truth = device.truth()
    assert truth.image[16, 24] / truth.white_level == pytest.approx((0.5, 0.5, 1), abs=0.02)
    assert truth.depth_m == pytest.approx(5)


def test_files_are_panoramas_by_their_kind_or_a_setting(tmp_path):
    (tmp_path / "sky.hdr").write_bytes(imagecodecs.rgbe_encode(SKY, header=True))
    assert scenes.load(tmp_path / "sky.hdr", yaw_degrees=20).layers[0].by_direction
    assert not scenes.load(tmp_path / "sky.hdr", panorama=False).layers[0].by_direction
    assert scenes.load(SKY, panorama=True).layers[0].by_direction
    with pytest.raises(SettingError, match=r"needs scene\.panorama"):
        scenes.load(SKY, yaw_degrees=20)
    with pytest.raises(SettingError, match="for flat scenes"):
        scenes.load(SKY, panorama=True, field_of_view_degrees=40)
    with pytest.raises(InputError, match="twice as wide"):
        scenes.from_panorama(SKY[:100])

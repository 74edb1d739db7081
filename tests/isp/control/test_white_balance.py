import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage import data as photographs

from isp import Cfa, RawFrame, SettingError, read_raw
from isp.color import XYZ_TO_SRGB, srgb_decode
from isp.control import ESTIMATORS, Firmware, estimate_white_balance
from isp.control.locus import PRESETS, chromaticity
from isp.metadata import ColorCalibration

LIGHT = np.array([0.7, 1.0, 0.45])


def degrees(gains, light):
    seen = 1 / np.array(gains)
    return np.degrees(
        np.arccos(min(seen @ light / np.linalg.norm(seen) / np.linalg.norm(light), 1))
    )


@pytest.mark.parametrize("method", sorted({*ESTIMATORS.names()} - {"preset", "learned"}))
def test_a_gray_scene_shows_the_light(mosaic, texture, method):
    picture = np.kron(texture[::2, ::2], np.ones((2, 2)))[..., None] * 0.9 * LIGHT
    # The most probable light is picked from a grid.
    limit = 2.5 if method == "most_probable" else 0.3
    assert degrees(estimate_white_balance(mosaic(picture), method), LIGHT) < limit


@pytest.mark.parametrize("method", ["default", "discounted_gray_world", "gray_edge"])
def test_a_green_wall_misleads_gray_world_more(mosaic, texture, method):
    picture = np.dstack([texture] * 3) * 0.9
    picture[:, 64:] = 0.1, 0.5, 0.08
    frame = mosaic(picture * LIGHT)
    fooled = degrees(estimate_white_balance(frame, "gray_world"), LIGHT)
    assert degrees(estimate_white_balance(frame, method), LIGHT) < fooled / 3


@pytest.mark.parametrize("clip", [1.0, 0.85, 0.6])
def test_clipped_highlights_are_not_taken_for_white(mosaic, clip):
    picture = srgb_decode(photographs.astronaut() / 255) * LIGHT * clip * 0.9
    picture[:80] = clip
    assert degrees(estimate_white_balance(mosaic(picture)), LIGHT) < 2


def test_a_shaded_gray_surface_outvotes_a_brighter_sky(mosaic, texture):
    picture = np.kron(texture[::2, ::2], np.ones((2, 2)))[..., None] * 0.4 * LIGHT
    picture[:24] = 0.38, 0.85, 0.7
    assert degrees(estimate_white_balance(mosaic(picture)), LIGHT) < 1


def test_presets_follow_the_calibration(mosaic):
    frame = mosaic(np.ones((4, 4, 3)), calibrations=(ColorCalibration(6504, XYZ_TO_SRGB),))
    assert estimate_white_balance(frame, "preset:light=cloudy") == pytest.approx((1, 1, 1), 2e-3)
    # Illuminant A is (1.845, 0.826, 0.233) in linear sRGB.
    assert degrees(estimate_white_balance(frame, "preset:kelvin=2856"), [1.845, 0.826, 0.233]) < 0.3
    for name in ("tungsten", "daylight", "cloudy", "shade"):
        assert chromaticity(PRESETS[name][0]) == pytest.approx(PRESETS[name][1:], abs=0.004)


@pytest.mark.parametrize("method", sorted({*ESTIMATORS.names()} - {"learned"}))
@given(
    cfa=st.sampled_from(["rggb", "xtrans", "rgbw", "cmyg", "mono", "rgb"]),
    shape=st.tuples(st.integers(1, 30), st.integers(1, 30)),
    counts=st.sampled_from([(0, 1), (1023, 1024), (0, 1024), (60, 68)]),
    calibrated=st.booleans(),
)
def test_any_frame_gets_usable_gains(method, cfa, shape, counts, calibrated):
    random, colors = np.random.default_rng(0), len(Cfa.parse(cfa).colors)
    calibrations = (ColorCalibration(5000, random.normal(size=(colors, 3))),) * calibrated
    values = random.integers(*counts, (*shape, 3) if cfa == "rgb" else shape)
    frame = RawFrame(values, cfa, 64, 1023, calibrations=calibrations)
    gains = estimate_white_balance(frame, method)
    assert len(gains) == colors and all(1 / 16 <= gain <= 16 for gain in gains)


def test_a_daylight_photograph_gets_about_the_cameras_own_balance(data):
    frame = read_raw(data / "raw/lg_g4_linear_rotated.dng")
    assert degrees(estimate_white_balance(frame), 1 / np.array(frame.white_balance)) < 5


def test_a_real_charts_gray_patch_comes_out_gray(data):
    counts = np.fromfile(data / "headerless/colorchecker_1920x1080_12bit_bggr.raw", "<u2")
    frame = RawFrame(counts.reshape(1080, 1920), "bggr", 0, 4095)
    patch = frame.counts[850:900, 830:890]
    gray = np.array([patch[1::2, 1::2].mean(), patch[::2, 1::2].mean(), patch[::2, ::2].mean()])
    assert degrees(estimate_white_balance(frame), gray) < 2


def test_video_follows_a_new_light_smoothly_unless_locked(lamp_camera):
    camera = lamp_camera()
    firmware = Firmware(camera)

    def blue_gains(frames):
        return np.array([firmware.step()[0].white_balance[2] for _ in range(frames)])

    assert blue_gains(10)[-1] == pytest.approx(1 / 0.7, 0.01)
    camera.color = LIGHT
    following = blue_gains(40)
    assert following[-1] == pytest.approx(1 / 0.45, 0.02)
    assert -0.01 < np.diff(following).min() <= np.diff(following).max() < 0.15
    firmware.settings = firmware.settings.updated({"white_balance.mode": "locked"})
    camera.color = np.array([0.5, 1.0, 0.7])
    assert (blue_gains(8) == following[-1]).all()
    firmware.settings = firmware.settings.updated({"white_balance.gains": [2, 1, 3]})
    assert firmware.step()[1].white_balance == (2, 1, 3)


@pytest.mark.parametrize(
    "surface", [(1, 0.1, 0.1), (0.1, 1, 0.1), (0.1, 0.2, 1), (1, 0.1, 1), (0.1, 1, 1), (1, 1, 0.1)]
)
def test_video_keeps_its_balance_before_a_saturated_color(lamp_camera, surface):
    camera = lamp_camera()
    firmware, daylight = Firmware(camera), camera.color
    before = [firmware.step()[1].white_balance for _ in range(10)][-1]
    camera.color = daylight * surface
    assert [firmware.step()[1].white_balance for _ in range(16)][-1] == pytest.approx(before, 0.01)
    assert firmware.photograph().frame.white_balance == pytest.approx(before, 0.01)
    camera.color = LIGHT
    assert degrees(firmware.photograph().frame.white_balance, LIGHT) < 1


def test_a_users_estimator_is_a_plain_function(mosaic):
    frame = mosaic(np.broadcast_to(LIGHT / 2, (20, 20, 3)))
    gains = estimate_white_balance(frame, lambda statistics: statistics.zones.mean(axis=(0, 1)))
    assert gains == pytest.approx(1 / LIGHT, 1e-3)
    with pytest.raises(SettingError, match="one level for each of RGB"):
        estimate_white_balance(frame, lambda statistics: 1.0)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isp import Cfa, RawFrame, SettingError
from isp.control import Window, gather_statistics
from isp.control.focus.plane import focus_plane
from isp.metadata import GainMap

pytestmark = pytest.mark.kernels
PATTERNS = ["rggb", "gbrg", "xtrans", "quad", "rgbw", "cmyg", "mono", "rgb"]


def test_zones_and_histogram_match_numpy_when_every_cell_is_sampled():
    counts = np.random.default_rng(0).integers(0, 1024, (216, 288))
    frame = RawFrame(counts, "grbg", [[60, 62], [64, 60]], 1023)
    levels = frame.normalized()
    cells = levels.reshape(108, 2, 144, 2)
    planes = [cells[:, 0, :, 1], (cells[:, 0, :, 0] + cells[:, 1, :, 1]) / 2, cells[:, 1, :, 0]]
    brightest = cells.max(axis=(1, 3))
    statistics = gather_statistics(frame)
    expected = np.stack(planes, axis=-1).reshape(36, 3, 48, 3, 3).mean(axis=(1, 3))
    np.testing.assert_allclose(statistics.zones, expected, atol=1e-5)
    assert statistics.clipped.mean() == pytest.approx((brightest >= 0.96).mean(), abs=1e-3)
    assert statistics.quantile(0.3) == pytest.approx(np.quantile(brightest, 0.3), abs=0.003)


@given(st.sampled_from(PATTERNS), st.integers(6, 90), st.integers(6, 90))
def test_each_color_is_found_on_any_sensor(mosaic, cfa, rows, columns):
    levels = np.array([0.2, 0.5, 0.3, 0.7])[: len(Cfa.parse(cfa).colors)]
    frame = mosaic(np.broadcast_to(levels, (rows, columns, levels.size)), cfa)
    assert np.abs(gather_statistics(frame).zones - levels).max() < 1e-3
    green = levels[max(frame.cfa.colors.find("G"), 0)]
    assert np.abs(focus_plane(frame, Window(), "green") - green).max() < 1e-3


def test_linearization_and_clip_level_apply():
    table = np.arange(256.0) ** 2
    frame = RawFrame(np.full((300, 400), 100), "rggb", 0, 65025, linearization=table)
    assert gather_statistics(frame).zones.mean() == pytest.approx(1e4 / 65025, rel=1e-4)
    assert focus_plane(frame, Window()).mean() == pytest.approx(1e4 / 65025, rel=1e-4)
    assert gather_statistics(frame.replace(clip_level=1e4)).clipped.min() == 1


def test_gain_maps_correct_the_color_that_they_cover(mosaic):
    ramp = GainMap(np.array([[[1.0], [3.0]]]), (0, 0), (1, 1), offset=(1, 1), pitch=(2, 2))
    zones = gather_statistics(mosaic(np.full((72, 96, 3), 0.2), gain_maps=(ramp,))).zones
    np.testing.assert_allclose(zones[..., :2], 0.2, atol=1e-3)
    np.testing.assert_allclose(zones[5, :, 2], 0.2 + 0.4 * (np.arange(48) + 0.5) / 48, atol=1e-3)


def test_the_focus_plane_is_the_mean_of_each_cell_in_the_middle_third():
    frame = RawFrame(np.random.default_rng(1).integers(0, 1024, (120, 180)), "bggr", 64, 1023)
    expected = frame.normalized()[40:80, 60:120].reshape(20, 2, 30, 2).mean(axis=(1, 3))
    np.testing.assert_allclose(focus_plane(frame, Window()), expected, atol=1e-5)


@given(st.floats(0, 1), st.floats(0, 1), st.integers(1, 70), st.integers(1, 70))
def test_a_window_around_any_point_stays_inside_any_frame(x, y, rows, columns):
    frame = RawFrame(np.zeros((rows, columns), np.uint16))
    plane = focus_plane(frame, Window.around(x, y, 0.05))
    assert plane.shape == (min(max(rows // 2, 1), 16), min(max(columns // 2, 1), 16))


@pytest.mark.parametrize("window", [(0.9, 0, 0.2, 0.2), (0, 0, 0, 1), (np.nan, 0, 1, 1)])
def test_a_window_outside_the_frame_is_refused(window):
    with pytest.raises(SettingError, match="inside the frame"):
        Window(*window).checked()

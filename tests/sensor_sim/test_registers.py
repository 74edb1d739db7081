import numpy as np
import pytest

from isp import Exposure, SettingError
from sensor_sim import Camera, SimulatedCamera


def device(**settings):
    return SimulatedCamera(Camera.load("ideal").resized(16).updated(settings), "flat")


@pytest.mark.parametrize(
    ("law", "scale", "gains"),
    [
        ("reciprocal", 256, 256 / (256 - np.arange(256))),
        ("reciprocal", 1024, 1024 / (1024 - np.arange(1024))),
        ("exponential", 200, 10 ** (np.arange(480) / 200)),
    ],
)
def test_gain_takes_a_neighbouring_register_code(law, scale, gains):
    camera = device(**{"sensor.gain_law": law, "sensor.gain_code_scale": scale})
    for asked in (1, 1.003, 2.71, 9.1, 15.2):
        gain = camera.shoot(Exposure(seconds=1e-4, gain=asked)).exposure.gain
        above = np.searchsorted(gains, asked, "right")
        assert np.abs(gains[above - 1 : above + 1] - gain).min() < 1e-9


def test_times_are_whole_lines_also_in_the_picture():
    camera = device(**{"readout.exposure_line_us": 500})
    frames = [camera.shoot(Exposure(seconds=asked)) for asked in (1e-6, 7e-4, 8e-4, 1.6e-3)]
    assert [frame.exposure.seconds for frame in frames] == pytest.approx([5e-4, 5e-4, 1e-3, 1.5e-3])
    levels = np.array([frame.normalized().mean() for frame in frames])
    assert levels / levels[0] == pytest.approx([1, 1, 2, 3], rel=0.02)
    assert camera.shoot().normalized().mean() == pytest.approx(
        device().shoot().normalized().mean(), rel=0.02
    )
    with pytest.raises(SettingError, match="exposure_line_us"):
        device(**{"readout.exposure_line_us": 500, "readout.longest_seconds": 1e-4})


@pytest.mark.parametrize(("gain_delay", "old_gains"), [(None, 2), (0, 0), (1, 1), (3, 3)])
def test_time_and_gain_arrive_after_their_own_delays(gain_delay, old_gains):
    camera = device(**{"readout.exposure_delay_frames": 2, "readout.gain_delay_frames": gain_delay})
    camera.set_exposure(Exposure(seconds=0.002, gain=5))
    exposures = [camera.capture().exposure for _ in range(4)]
    assert [exposure.seconds for exposure in exposures] == [0.01, 0.01, 0.002, 0.002]
    assert [exposure.gain for exposure in exposures] == [1] * old_gains + [5] * (4 - old_gains)

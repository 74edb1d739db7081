import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from isp import Exposure
from isp.control import Capabilities, ExposureSettings, Firmware
from isp.control.program import plan_exposure, sensitivity
from isp.metadata import Readout

DELAYS = [(2, 1), (2, 0), (0, 2), (4, 1), (2, 2), (0, 0)]


@pytest.fixture(scope="module")
def sensor(texture, mosaic):
    """A user's device with a register each for time and gain. `stops` logs the true brightness."""
    picture = (texture[::6, ::6, None] ** 2.2 + 0.02) * [0.5, 1.0, 0.7]

    class Sensor:
        def __init__(self, delays, driver, line=1e-9, light=6.0):
            self.delays, self.driver, self.line, self.light = delays, driver, line, light
            stated = {"exposure_delay_frames": delays[0], "gain_delay_frames": delays[1]}
            stated = stated | {"line_seconds": line} if driver == "stated" else {}
            self.capabilities = Capabilities((1e-5, 1.0), (1.0, 64.0), **stated)
            self.register = Exposure(seconds=0.01)
            self.past, self.stops, self.dropped = [self.register] * 5, [], set()

        def set_exposure(self, exposure):
            self.register = exposure

        def capture(self):
            self.past.append(self.register)
            while len(self.past) in self.dropped:
                self.past.append(self.register)
            time, gain = (self.past[-1 - delay] for delay in self.delays)
            lines = max(round(time.seconds / self.line), 1)
            used = Exposure(seconds=lines * self.line, gain=gain.gain)
            self.stops.append(np.log2(sensitivity(used) * self.light))
            return mosaic(
                picture * 2 ** self.stops[-1],
                seed=len(self.past),
                exposure=self.register if self.driver == "echo" else used,
                readout=Readout(len(self.past), len(self.past) / 30, 0),
            )

    return Sensor


def video(firmware, frames):
    return np.array([firmware.device.stops[firmware.step()[1].index] for _ in range(frames)])


def limit_time(firmware, seconds):
    firmware.settings = firmware.settings.updated({"exposure.longest_seconds": seconds})


@pytest.mark.parametrize("driver", ["stated", "unstated", "echo"])
@pytest.mark.parametrize("delays", DELAYS)
def test_trading_time_for_gain_makes_no_flash_on_the_sensor(sensor, delays, driver):
    # In this light the gain has never moved, so its delay is still unknown.
    device = sensor(delays, driver, light=30.0)
    firmware = Firmware(device)
    level = video(firmware, 14)[-1]
    for longest in (0.002, None):
        limit_time(firmware, longest)
        video(firmware, 20)
        assert (device.register.gain > 4) == bool(longest)
        assert firmware.step()[1].exposure_settled
    assert np.abs(np.array(device.stops[14:]) - level).max() < (
        0.06 if driver == "stated" else 0.18
    )
    assert device.register.gain == pytest.approx(1)


@pytest.mark.parametrize("driver", ["stated", "unstated", "echo"])
def test_a_frame_that_a_drop_has_spoilt_is_left_out(sensor, driver):
    device = sensor((2, 1), driver)
    firmware = Firmware(device)
    level = video(firmware, 14)[-1]
    for longest in (0.02, None):
        limit_time(firmware, longest)
        video(firmware, 10)
    limit_time(firmware, 0.008)
    device.dropped = {len(device.past) + 2}
    assert np.abs(video(firmware, 12) - level).max() < 0.1
    assert min(device.stops[14:]) < level - 1.5


@settings(max_examples=25, phases=["generate"])
@given(
    delays=st.sampled_from(DELAYS),
    driver=st.sampled_from(["stated", "unstated", "echo"]),
    stops=st.floats(-3, 3),
    dropped=st.sets(st.integers(5, 50), max_size=6),
)
def test_a_step_in_the_light_settles_without_swinging(sensor, delays, driver, stops, dropped):
    device = sensor(delays, driver, line=2e-5, light=20.0)
    device.dropped = dropped
    firmware = Firmware(device)
    level = video(firmware, 16)[-1]
    device.light *= 2**stops
    errors = (video(firmware, 20) - level) * np.copysign(1, stops)
    assert errors.min() > -0.25 and np.abs(errors[-5:]).max() < 1 / 6


@pytest.mark.parametrize("driver", ["stated", "unstated", "echo"])
@pytest.mark.parametrize("lines", [1.3, 1.5, 1.7, 2.5, 3.4])
def test_a_time_of_a_few_lines_comes_to_rest(sensor, driver, lines):
    level = video(Firmware(sensor((0, 0), "stated")), 6)[-1]
    firmware = Firmware(sensor((2, 1), driver, line=1e-3, light=2**level / (lines * 1e-3)))
    last = video(firmware, 40)[-15:]
    assert np.ptp(last) == 0 and firmware.step()[1].exposure_settled
    # Only a known line time lets the gain make up the rest.
    assert abs(last[0] - level) < (0.1 if driver == "stated" else 0.65)


@pytest.mark.parametrize("driver", ["unstated", "echo"])
def test_a_bracket_waits_for_delays_that_are_not_stated(sensor, driver):
    frames = Firmware(sensor((3, 1), driver)).bracket((0, -2, -1))
    levels = np.log2([frame.normalized().mean() for frame in frames])
    np.testing.assert_allclose(levels - levels[0], (0, -2, -1), atol=0.05)


@given(st.floats(-14, -3))
def test_the_program_plans_whole_lines_and_lets_gain_make_up(stops):
    limits = Capabilities((3e-5, 0.9), (1.0, 16.0), line_seconds=3e-5)
    planned = plan_exposure(2**stops, ExposureSettings(), limits, Exposure(seconds=0.01))
    assert planned.seconds / 3e-5 == pytest.approx(round(planned.seconds / 3e-5))
    assert np.log2(sensitivity(planned)) == pytest.approx(stops, abs=0.021)

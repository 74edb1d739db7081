"""The exposure times and gains that a sensor's registers can hold."""

import math

from sensor_sim.sensor.parameters import Sensor, Timing


def nearest_seconds(readout: Timing, seconds: float) -> float:
    """Return the nearest time that the sensor can expose for."""
    shortest, longest = time_limits(readout)
    if readout.exposure_line_us is not None:
        line = readout.exposure_line_us * 1e-6
        seconds = round(min(seconds, longest) / line) * line
    return min(max(seconds, shortest), longest)


def time_limits(readout: Timing) -> tuple[float, float]:
    """Return the shortest and the longest time."""
    if readout.exposure_line_us is None:
        return readout.shortest_seconds, readout.longest_seconds
    line = readout.exposure_line_us * 1e-6
    fewest = max(math.ceil(readout.shortest_seconds / line - 1e-9), 1)
    most = max(math.floor(readout.longest_seconds / line + 1e-9), fewest)
    return fewest * line, most * line


def nearest_gain(sensor: Sensor, gain: float) -> float:
    """Return the gain of the nearest code. Digital gain, above the analogue range, has no steps."""
    scale = sensor.gain_code_scale
    if sensor.gain_law == "continuous" or gain >= sensor.max_analog_gain:
        return gain
    if sensor.gain_law == "reciprocal":
        coded = scale / max(round(scale / gain), 1)
    else:
        coded = 10 ** (round(scale * math.log10(gain)) / scale)
    return min(coded, sensor.max_analog_gain)

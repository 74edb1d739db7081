"""SNR against light and the flicker indices."""

import json

import numpy as np
import pytest

from camtwin.lab import measure
from isp.errors import InputError
from isp.frame import RawFrame
from isp.io import write_dng
from isp.metadata import Box, Exposure
from sensor_sim import Camera
from sensor_sim.ramp import light_ramp

DN_PER_E = (4095 - 240) / (0.97 * 22000 * 0.997)
# The electrons from which a reading serves, its share of them, its read noise and its gain.
READINGS = np.array(
    [
        (0, 1, 0.83, 4.08),
        (0.9 * 3855 / (4.08 * DN_PER_E), 1, 3.05, 1),
        (0.9 * 3855 / DN_PER_E, 0.01, 0.83, 1),
        (0.9 * 7900 / 0.01, 1 / 1100, 3.05, 1),
    ]
)


def closed_form_db(electrons):
    _, share, read, gain = READINGS[np.searchsorted(READINGS[:, 0], electrons) - 1].T
    linear, codes = np.array(Camera.load("automotive_hdr").hdr.knees).T
    widths = np.diff(linear) / np.diff(codes) / (4.08 * DN_PER_E)
    width = widths[np.searchsorted(linear, electrons * 4.08 * DN_PER_E) - 1]
    dark = read**2 + (0.3**2 + 1 / 12) / (gain * DN_PER_E) ** 2
    return 10 * np.log10(electrons**2 / (electrons / share + dark / share**2 + width**2 / 12))


@pytest.fixture(scope="module")
def curve():
    return measure.snr_curve("automotive_hdr")


def test_the_snr_and_its_dips_match_the_closed_form(curve):
    # At a switch some pixels take each reading.
    is_clear = np.abs(READINGS[1:, :1] / curve.electrons - 1).min(axis=0) > 0.03
    kept = is_clear & (curve.electrons > 3)
    assert curve.snr_db[kept] == pytest.approx(closed_form_db(curve.electrons[kept]), abs=0.6)
    switches = READINGS[2:, 0]
    assert [dip.snr_db for dip in curve.dips] == pytest.approx(
        closed_form_db(1.001 * switches), abs=0.6
    )
    places = [dip.signal * 2**24 / (4.08 * DN_PER_E) for dip in curve.dips]
    assert places == pytest.approx(switches, rel=0.1)
    assert curve.linear_range_db > 100


def test_a_plain_sensor_has_no_dip_and_its_datasheets_range():
    plain = measure.snr_curve("machine_vision")
    assert plain.dips == ()
    assert plain.dynamic_range_db == pytest.approx(20 * np.log10(10400 / 2.9), abs=1)


def test_recorded_frames_show_the_same_dips(curve, camtwin):
    for index, frame in enumerate(light_ramp("automotive_hdr", Exposure(seconds=0.01), 5)[1]):
        write_dng(f"{index}.dng", frame.replace(counts=frame.counts[:, :512]))
    run = camtwin("measure", "snr", "0.dng", "1.dng", "--json", "--plot", "snr.png")
    found = json.loads(run.out)
    dips = [dip["snr_db"] for dip in found["dips"]]
    assert dips == pytest.approx([dip.snr_db for dip in curve.dips], abs=1)
    assert found["dynamic_range_db"] == pytest.approx(curve.dynamic_range_db, abs=2)
    assert "at least two frames" in camtwin("measure", "snr", "0.dng").err
    assert "are equal" in camtwin("measure", "snr", "0.dng", "0.dng").err
    assert "only --camera" in camtwin("measure", "snr", "0.dng", "1.dng", "--gain", "2").err


def lamp_frames(levels):
    counts = np.full((len(levels), 32, 32), 100, np.uint16)
    counts[:, :, :16] = np.array(levels)[:, None, None]
    return [RawFrame(frame, "rggb", 0, 1000) for frame in counts]


def test_the_indices_of_a_known_series(camtwin):
    frames = lamp_frames([105, 400, 400, 430, 665])
    result = measure.flicker(frames, Box(0, 0, 8, 8), Box(0, 20, 8, 8))
    assert result.modulation_index == pytest.approx(560 / 770)
    assert (result.detection_index, result.mitigation_probability) == (0.8, 0.6)
    for index, frame in enumerate(frames):
        write_dng(f"{index}.dng", frame)
    files = ["measure", "flicker", *(f"{index}.dng" for index in range(5)), "--roi", "0,0,8,8"]
    run = camtwin(*files, "--off", "20,0,8,8", "--json", "--plot", "flicker.png")
    assert json.loads(run.out)["detection_index"] == 0.8
    assert "--off" in camtwin(*files).err
    with pytest.raises(InputError, match="black"):
        measure.flicker(lamp_frames([0, 0]), Box(0, 0, 8, 8), Box(0, 20, 8, 8))


def test_a_short_exposure_catches_the_share_of_pulses_that_it_overlaps():
    short = measure.simulated_flicker("automotive_hdr", seconds=0.001)
    # The six rows of the region start 0.3 ms apart.
    assert short.detection_index == pytest.approx(0.1 + 97 * (0.001 + 0.0015), abs=0.06)
    assert measure.simulated_flicker("automotive_hdr", frames=30).detection_index == 1

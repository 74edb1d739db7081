import io

import pytest
from skimage import data as photographs

import isp
import scenes
import sensor_sim
from bench.frames import captured
from bench.suites.agreement import block_delta_e, with_white_balance


def test_neutral_agrees_with_libraw_on_every_real_file(data):
    files = with_white_balance(data / "raw")
    assert len(files) >= 8
    assert {
        path.name: error for path in files if (error := block_delta_e(path.read_bytes())) > 1
    } == {}


@pytest.mark.parametrize("camera", ["full_frame", "phone", "interline_ccd"])
def test_neutral_agrees_with_libraw_on_a_simulated_dng(camera):
    device = sensor_sim.SimulatedCamera(
        sensor_sim.Camera.load(camera).resized(384, 288), scenes.load()
    )
    dng = isp.io.encode_dng(isp.control.Firmware(device).photograph().frame)
    assert isp.read_raw(io.BytesIO(dng)).shape == (288, 384)
    assert block_delta_e(dng) <= 1


def test_neutral_agrees_with_libraw_in_noisy_shadows():
    night = captured(photographs.hubble_deep_field()[:480, :480], 400)
    assert block_delta_e(isp.io.encode_dng(night)) <= 1

"""DNGs of frames whose linear values need more than 16 bits."""

import numpy as np
import pytest
import tifffile

from isp.io import read_raw, write_dng
from isp.linearization import linear_frame
from sensor_sim import Camera, shoot


@pytest.fixture(scope="module")
def frame():
    return shoot(Camera.load("automotive_hdr").resized(160, 90), "night_road:headlights=1e7")


def test_it_comes_back_as_it_was(frame, tmp_path):
    write_dng(tmp_path / "a.dng", frame)
    back = read_raw(tmp_path / "a.dng")
    assert back.counts.dtype == np.uint16
    for name in ("counts", "masked_rows", "masked_columns", "linearization", "white_level"):
        assert np.array_equal(getattr(back, name), getattr(frame, name))
    assert back.noise == frame.noise
    assert back.baseline_stops == pytest.approx(frame.baseline_stops)


def test_other_readers_find_the_whole_linear_range(frame, tmp_path):
    path = tmp_path / "a.dng"
    write_dng(path, frame)
    path.write_bytes(path.read_bytes().replace(b"camtwin\0{", b"foreign\0{"))
    linear = linear_frame(frame)
    assert linear.counts.max() > 2**23
    assert np.allclose(read_raw(path).normalized(), linear.normalized(), rtol=1e-5, atol=1e-9)
    with tifffile.TiffFile(path) as file:
        stored = file.pages[0].pages[0].asarray()
    assert np.array_equal(stored[-90:, -160:], linear.counts)

import cv2
import numpy as np
import OpenEXR
import pytest

from isp import InputError
from isp.io import read_picture

LIGHT = np.exp(np.random.default_rng(0).uniform(-5, 8, (12, 20, 1))) * (0.5, 1, 0.7)
LIGHT = LIGHT.astype(np.float32)


def write_exr(path, channels, **header):
    OpenEXR.File({"type": OpenEXR.scanlineimage, **header}, channels).write(str(path))
    return path


def test_radiance_from_opencv_also_when_stored_upwards(tmp_path):
    cv2.imwrite(str(file := tmp_path / "a.hdr"), LIGHT[..., ::-1])
    np.testing.assert_allclose(read_picture(file), LIGHT, rtol=0.02)
    file.write_bytes(file.read_bytes().replace(b"-Y 12", b"+Y 12"))
    np.testing.assert_allclose(read_picture(file), LIGHT[::-1], rtol=0.02)


def test_exr_in_colour_in_grey_and_as_a_render_pass(tmp_path):
    np.testing.assert_array_equal(read_picture(write_exr(tmp_path / "a", {"RGB": LIGHT})), LIGHT)
    planes = {f"View.Combined.{name}": LIGHT[..., at].copy() for at, name in enumerate("RGB")}
    np.testing.assert_array_equal(read_picture(write_exr(tmp_path / "b", planes)), LIGHT)
    gray = np.array([[1, np.inf], [np.nan, 9]], np.float16)
    assert read_picture(write_exr(tmp_path / "c", {"Y": gray})).tolist() == [[1, 9], [0, 9]]


def test_exr_primaries_are_converted(tmp_path):
    rec2020 = (0.708, 0.292, 0.17, 0.797, 0.131, 0.046, 0.3127, 0.329)
    red = np.full((2, 2, 3), (0.6274, 0.0691, 0.0164), np.float32)
    file = write_exr(tmp_path / "a.exr", {"RGB": red}, chromaticities=rec2020)
    assert read_picture(file)[0, 0] == pytest.approx((1, 0, 0), abs=1e-3)


@pytest.mark.parametrize("share", [0.03, 0.3, 0.9])
def test_truncated_files_are_refused_quietly(tmp_path, capfd, share):
    cv2.imwrite(str(tmp_path / "a.hdr"), LIGHT)
    for file in (tmp_path / "a.hdr", write_exr(tmp_path / "a.exr", {"RGB": LIGHT})):
        file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
        with pytest.raises(InputError, match="damaged"):
            read_picture(file)
    assert capfd.readouterr() == ("", "")

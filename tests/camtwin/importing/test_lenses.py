import io
import json
from pathlib import Path

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from camtwin.importing import import_file
from isp import InputError, Pipeline
from sensor_sim import Camera

MATRIX = np.array([[110.5, 0, 81.25], [0, 111, 58.5], [0, 0, 1]])
ROS = """image_width: 160
image_height: 120
camera_name: narrow_stereo/left
camera_matrix:
  rows: 3
  cols: 3
  data: [110.5, 0., 81.25,
         0., 111, 58.5, 0, 0, 1]
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  cols: 5
  data: [-0.2, 0.05, 1e-05, -2.e-3, 0]
projection_matrix: {rows: 3, cols: 4, data: [1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0]}
"""
MESSAGE = """header: {frame_id: camera}
height: 120
width: 160
distortion_model: "equidistant"
d: [0.1, 0.01, 0.0, 0.0]
k: [110.5, 0.0, 81.25, 0.0, 111.0, 58.5, 0.0, 0.0, 1.0]
p: []
---
header: {frame_id: camera}
"""


def lens_of(text):
    return import_file(io.StringIO(text)).camera.lens.intrinsics


@pytest.mark.parametrize("suffix", ["yml", "xml", "json"])
@pytest.mark.parametrize(("model", "count"), [("brown", 5), ("rational", 14), ("fisheye", 4)])
def test_what_opencv_writes(tmp_path, suffix, model, count):
    terms = np.linspace(-0.01, 0.02, count)
    storage = cv2.FileStorage(str(file := tmp_path / f"a.{suffix}"), cv2.FILE_STORAGE_WRITE)
    storage.writeComment("flags: +fix_k4")
    stored = {"image_width": 160, "image_height": 120, "fisheye_model": int(count == 4)}
    for key, value in (stored | {"cameraMatrix": MATRIX, "dist_coeffs": terms[None]}).items():
        storage.write(key, value)
    storage.release()
    result = import_file(file.rename(tmp_path / "any.txt"))
    lens = result.camera.lens.intrinsics
    assert (lens.model, result.camera.shape) == (model, (120, 160))
    np.testing.assert_allclose([*lens.matrix.flat, *lens.coefficients], [*MATRIX.flat, *terms[:8]])
    assert any(entry.status == "left out" for entry in result.entries) == (count == 14)


def test_ros_files_and_messages_and_old_opencv_yaml():
    assert lens_of(ROS).coefficients == (-0.2, 0.05, 1e-5, -2e-3, 0)
    assert lens_of(MESSAGE).model == "fisheye"
    saved = io.BytesIO(ROS.replace("\n", "\r\n").encode("utf-16"))
    assert import_file(saved).camera.lens.intrinsics == lens_of(ROS)
    old = "%YAML:1.0\n" + ROS.replace("camera_matrix:", "camera_matrix: !!opencv-matrix")
    assert lens_of(old) == lens_of(ROS)


def test_what_a_file_does_not_say_is_listed_as_assumed():
    text = json.dumps({"mtx": MATRIX.tolist(), "dist": [[0.1, 0.02, 0.05, -0.02]]})
    result = import_file(io.StringIO(text), base="phone")
    assumed = {entry.name for entry in result.entries if entry.status == "assumed"}
    assert {"size", "model", "pixel pitch"} <= assumed
    assert result.camera.noise == Camera.load("phone").noise


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("just words", "not a JSON, YAML or XML table"),
        ("name: build\njobs: {}", "this is not a.*'jobs'"),
        ('{"camera_matrix": [1, 2', "not valid JSON"),
        ("<opencv_storage><a>", "not valid XML"),
        (ROS[:150], "not valid YAML"),
        (ROS.replace("111, ", ""), "states 9 numbers, but holds 8"),
        (ROS.replace("110.5", ".nan"), "NaN"),
        (ROS.replace("110.5", "-110.5"), "above 0"),
        (ROS.replace("110.5", "wide"), "must be numbers"),
        (ROS.replace("plumb_bob", "omni"), "distortion model 'omni'"),
        (ROS.replace("plumb_bob", "rational_polynomial"), "coefficients, not 5"),
        (ROS.replace("image_width: 160", ""), "only one of"),
        ("K: !!python/object/apply:math.sqrt [4]\nD: []", "must hold 9 numbers, not 1"),
    ],
)
def test_bad_files_are_refused_with_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        lens_of(text)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.integers(0, len(ROS)), st.integers(0, 9), st.sampled_from(["", "e99", "[", "-", ": ", "0"])
)
def test_a_damaged_file_is_read_or_refused(place, length, text):
    try:
        assert lens_of(ROS[:place] + text + ROS[place + length :]).fx > 0
    except InputError as error:
        assert str(error).startswith("camera: ")


def test_the_command_writes_a_camera_and_a_tuning_that_work(camtwin):
    Path("left.yaml").write_text(ROS)
    run = camtwin("import", "left.yaml", "-o", "left")
    assert run.status == 0 and "projection_matrix" in run.out
    (optics,) = (
        stage for stage in Pipeline.load("left/tuning.toml").stages if stage.name == "optics"
    )
    assert optics.intrinsics == Camera.load("left/camera.toml").lens.intrinsics == lens_of(ROS)
    files = "--camera", "left/camera.toml", "--config", "left/tuning.toml"
    assert camtwin("shoot", "checkerboard", *files, "-o", "a.png").status == 0
    Path("left/camera.toml").write_text(ROS)
    assert "would overwrite" in camtwin("import", "left/camera.toml", "-o", "left").err

import copy
import io
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import isp
from bench.suites.raspberry_pi import matrix_at, noise_ratios
from camtwin.importing import import_file
from isp.errors import InputError
from sensor_sim import Camera, shoot

MATRIX = [1.6, -0.4, -0.2, -0.3, 1.6, -0.3, 0, -0.6, 1.6]
BLOCKS = {
    "rpi.black_level": {"black_level": 4096},
    "rpi.noise": {"reference_constant": 0, "reference_slope": 3.0},
    "rpi.awb": {"ct_curve": [2850, 0.8, 0.4, 6500, 0.45, 0.7], "sensitivity_r": 1.05},
    "rpi.ccm": {"ccms": [{"ct": 3000, "ccm": MATRIX}, {"ct": 6000, "ccm": MATRIX}]},
    "rpi.alsc": {
        "calibrations_Cr": [{"ct": 3000, "table": [2.0] * 192}],
        "luminance_lut": np.tile(1.02 ** np.arange(16), 12).tolist(),
        "luminance_strength": 0.5,
    },
    "rpi.contrast": {"gamma_curve": [0, 0, 16384, 40000, 65535, 65535]},
    "rpi.af": {"map": [0, 445, 15, 925]},
    "rpi.dpc": {},
}


def imported(document, name="imx477"):
    return import_file(io.StringIO(json.dumps(document)), name=name)


def test_both_versions_give_the_same():
    listed = [{name: block} for name, block in BLOCKS.items()]
    old, new = imported(BLOCKS), imported({"version": 2.0, "algorithms": listed})
    assert old.camera.model_dump() == new.camera.model_dump()
    assert old.tuning.to_toml() == new.tuning.to_toml()
    assert (old.camera.sensor.black_level_dn, old.camera.motor.steps) == (256, 480)
    at_edges = 1.02 ** (np.arange(17) - 0.5)
    np.testing.assert_allclose(
        old.side_files["shading_3000k.npy"][3, :, 0], 0.5 + at_edges / 2, 1e-3
    )


@pytest.mark.parametrize("absent", BLOCKS)
def test_any_block_may_be_absent(absent, tmp_path):
    imported({name: block for name, block in BLOCKS.items() if name != absent}).save(tmp_path)
    frame = shoot(Camera.load(tmp_path / "camera.toml").resized(64), "flat")
    assert 60 < isp.Pipeline.load(tmp_path / "tuning.toml").process(frame).image.mean() < 200


@pytest.mark.parametrize(("white", "black"), [(1023, 64), (4095, 256), (65535, 4096)])
def test_the_black_level_suits_any_depth(white, black):
    tuning = imported({"rpi.black_level": BLOCKS["rpi.black_level"]}).tuning
    frame = isp.RawFrame(np.full((16, 16), black, np.uint16), "bggr", 0, white)
    np.testing.assert_allclose(next(tuning.taps(frame, ["levels"])).data, 0, atol=1e-6)


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ({"version": 3, "algorithms": []}, "version 3"),
        ({"version": 1, "algorithms": [{"Agc": {}}]}, "another ISP"),
        ({"target": "rkisp1", "algorithms": []}, "target"),
        ({"rpi.ccm": {"ccms": [{"ct": 3000, "ccm": [1, 0]}]}}, r"rpi.ccm.ccms.0.ccm: .* 9"),
        ({"rpi.alsc": {"luminance_lut": [1] * 100}}, "not 100"),
        ({"rpi.awb": {"ct_curve": [5000, 1, 1, 3000, 1, 1]}}, "must rise"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(document, cause):
    with pytest.raises(InputError, match=cause):
        imported(document)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.data())
def test_a_damaged_file_is_read_or_refused(data):
    name = data.draw(st.sampled_from(sorted(BLOCKS)))
    parent = document = {name: copy.deepcopy(BLOCKS[name])}
    key = name
    for _ in range(data.draw(st.integers(0, 4))):
        if isinstance(inner := parent[key], dict | list) and inner:
            keys = list(inner) if isinstance(inner, dict) else range(len(inner))
            parent, key = inner, data.draw(st.sampled_from(keys))
    odd = [None, True, "x", [], {}, [[]], -1, 0, 0.02, 1e-300, 50, 1e300, 10**400, float("nan")]
    parent[key] = data.draw(st.sampled_from(odd))
    try:
        assert imported(document).tuning.to_toml()
    except InputError as error:
        assert "rpi." in str(error)


def test_every_published_file_imports(data):
    for file in sorted((data / "libcamera").glob("*/*.json")):
        camera = import_file(file).camera
        assert (camera.color.cfa == "mono") == ("mono" in file.name)
        assert (camera.color.infrared_cut_nm is None) == ("noir" in file.name)


def test_the_imx296_matches_the_real_frame(data):
    real = isp.read_raw(data / "raw/rpi_imx296_rpicam.dng")
    result = import_file(data / "libcamera/pisp/imx296.json")
    np.testing.assert_allclose(matrix_at(result.tuning, 4950), real.color_matrix, atol=0.005)
    for twin in (result.camera, Camera.load("imx296")):
        np.testing.assert_allclose(noise_ratios(twin, real), 1, atol=0.1)

import logging

import numpy as np
import pytest

from isp.errors import OutputError
from sensor_sim import Camera, configured_emva, write_emva_set


def analyze(descriptor):
    from emva1288 import process

    quiet = {"loglevel": logging.ERROR}
    images = process.ParseEmvaDescriptorFile(str(descriptor), **quiet).images
    data = process.Data1288(process.LoadImageData(images, **quiet).data, **quiet).data
    return process.Results1288(data, pixel_area=1, **quiet)


# The pinhole and the 24 MP camera have the full-frame camera's pixels.
@pytest.mark.parametrize("name", sorted(set(Camera.names()) - {"pinhole", "full_frame_24mp"}))
def test_the_emva1288_package_recovers_the_datasheet(name, tmp_path, monkeypatch):
    monkeypatch.setattr(np, "asfarray", lambda values: np.asarray(values, float), raising=False)
    camera = Camera.load(name)
    found, expected = analyze(write_emva_set(camera, tmp_path)), configured_emva(camera)
    efficiency = camera.sensor.quantum_efficiency * camera.sensor.effective_fill
    assert expected["quantum_efficiency"] == pytest.approx(efficiency, abs=1e-4)
    assert expected["gain_dn_per_e"] == pytest.approx(found.K, rel=0.03)
    assert efficiency == pytest.approx(found.QE / 100, rel=0.03)
    assert found.DR_dB() == pytest.approx(expected["dynamic_range_db"], abs=0.6)
    if name != "ideal":
        # The standard takes no dark variance to be under 0.24 counts squared.
        least_e = (0.24 - 1 / 12) ** 0.5 / found.K
        assert found.sigma_d == pytest.approx(max(expected["read_noise_e"], least_e), rel=0.1)
        assert camera.noise.prnu == pytest.approx(found.PRNU1288 / 100, rel=0.1)
        if expected["dsnu_e"]:
            assert expected["dsnu_e"] == pytest.approx(found.DSNU1288, rel=0.1)
        else:
            # Without a pattern, the package takes the root of a rest that may be negative.
            assert np.nan_to_num(found.DSNU1288) < 0.05 * expected["read_noise_e"]


def test_a_measured_set_is_never_overwritten(tmp_path):
    (tmp_path / "EMVA1288_Data.txt").write_text("v 3.0\n")
    with pytest.raises(OutputError, match="overwrite a measured set"):
        write_emva_set(Camera.load(), tmp_path)
    assert len(list(tmp_path.iterdir())) == 1

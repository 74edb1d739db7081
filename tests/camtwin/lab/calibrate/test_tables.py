import numpy as np
import pytest

import isp
import scenes
from camtwin.lab.calibrate import calibrate
from isp.metadata import Exposure
from sensor_sim import Camera, SimulatedCamera
from sensor_sim.sensor.response import Response


def stages(folder):
    return {stage.name: stage for stage in isp.Pipeline.load(folder / "tuning.toml").stages}


def test_several_lights_and_gains_give_tables(tmp_path):
    camera = Camera.load("phone").resized(288).updated({"sensor.dual_pixel": False})
    device = SimulatedCamera(camera, "flat")
    darks, flats, charts, grays = [], [], [], []
    for light, gain in (("A", 1), ("D65", 1), ("D65", 8)):
        device.scene = scenes.load("flat", illuminant=light, lux=3000)
        exposure = Exposure(seconds=2 * device.ideal_exposure().seconds / gain, gain=gain)
        flats += [device.shoot(exposure) for _ in range(2)]
        device.scene = scenes.load("flat", lux=0)
        darks += [device.shoot(Exposure(seconds=0.001, gain=gain)) for _ in range(2)]
    for light in ("A", "D65"):
        device.scene = scenes.load("color_checker", illuminant=light)
        charts.append(device.shoot())
        grays.append(1 / np.array(device.truth().white_balance)[::2])
    result = calibrate(darks=darks, flats=flats, chart=charts, illuminant=["A", "D65"])
    result.save(tmp_path)
    tuned = stages(tmp_path)
    assert tuned["color_matrix"].tables["matrix"].kelvin == pytest.approx((2856, 6504), abs=10)
    assert tuned["shading"].tables["map"].kelvin == pytest.approx((2856, 6504), rel=0.05)
    np.testing.assert_allclose(np.array(tuned["white_balance"].curve)[:, 1:], grays, rtol=0.04)
    shot = tuned["denoise"].tables["shot"]
    assert shot.gain == (1, 8)
    # Neighbours share charge after it has arrived, so the gain is the sensor's own.
    np.testing.assert_allclose(shot.values, [flats[at].noise.shot[1] for at in (0, -1)], rtol=0.06)
    assert result.camera.noise.adc_dn == pytest.approx(camera.noise.adc_dn, rel=0.1)
    assert result.camera.noise.read_e == pytest.approx(camera.noise.read_e, rel=0.1)
    twin = Response(result.camera.sensor, result.camera.color)
    for light, gray in zip(("A", "D65"), grays, strict=True):
        np.testing.assert_allclose(1 / np.array(twin.white_balance(light))[::2], gray, rtol=0.04)


def test_sensitivities_alone_give_the_twins_curves_and_colour_tables(data, tmp_path):
    result = calibrate(sensitivities=data / "sensitivities/Nikon_D850_380_780_5.json")
    result.save(tmp_path)
    assert len(Camera.load(tmp_path / "camera.toml").color.sensitivities["G"]) == 81
    matrix = stages(tmp_path)["color_matrix"].tables["matrix"].values[-2]
    response = Response(result.camera.sensor, result.camera.color)
    seen = response.electrons(scenes.spectra.table("color_checker"), "D65") / response.white("D65")
    assert np.abs(seen @ np.transpose(matrix) - scenes.color_checker_srgb()).mean() < 0.01

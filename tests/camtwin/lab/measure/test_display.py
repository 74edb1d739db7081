import numpy as np
from matplotlib import pyplot
from scipy.special import ndtr

import sensor_sim
from camtwin.lab import measure
from camtwin.lab.calibrate import calibrate


def check(result, figure):
    page = result._repr_html_()
    assert not pyplot.get_fignums()
    assert figure in page
    assert figure in repr(result)
    assert "data:image/png" in page
    assert len(page) < 150_000
    assert len(repr(result)) < 100


def test_mtf():
    y, x = np.mgrid[-40:40, -40:40]
    result = measure.mtf(0.2 + 0.6 * ndtr(x - 0.1 * y))
    check(result, f"{result.mtf50:.3f} cycles/pixel")


def test_noise_says_what_is_unknown():
    result = measure.noise(np.random.default_rng(0).normal(0.5, 0.01, (128, 128)))
    check(result, f"{result.snr_db:.1f} dB")
    assert "Dynamic range: unknown" in repr(result)


def test_color_and_chart(card):
    result = measure.color_error(card)
    check(result, f"{result.mean_delta_e:.2f} ΔE2000")
    check(result.chart, "24 (0 clipped)")


def test_emva_and_calibration(tmp_path):
    descriptor = sensor_sim.write_emva_set(sensor_sim.Camera.load("machine_vision"), tmp_path)
    result = measure.emva(descriptor)
    check(result, f"{result.gain_dn_per_e:.4g} DN/e⁻")
    check(result.curve, " DN")
    calibration = calibrate(emva=descriptor, name="<b>")
    page = calibration._repr_html_()
    assert all(name in page for name in calibration.values)
    assert "<b>" not in page
    assert len(repr(calibration)) < 100

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage import color, data, metrics

from camtwin.lab import measure
from camtwin.lab.measure import _compare
from isp.errors import InputError

PHOTO = data.astronaut()[60:140, 180:280]
NOISY = np.clip(PHOTO + np.random.default_rng(0).normal(0, 4, PHOTO.shape), 0, 255).astype(np.uint8)


def test_psnr_of_a_known_error():
    flat = np.full((8, 8, 3), 0.5)
    assert measure.psnr(flat + 0.1, flat) == pytest.approx(20, abs=1e-4)
    assert measure.cpsnr(flat + np.array([0.1, 0, 0]), flat) == pytest.approx(24.771, abs=1e-3)
    assert measure.psnr(flat, flat) == math.inf


def test_metrics_agree_with_peers():
    result = measure.compare(NOISY, PHOTO)
    assert result["psnr"] == pytest.approx(metrics.peak_signal_noise_ratio(PHOTO, NOISY), abs=1e-3)
    assert result["correlation"] == pytest.approx(np.corrcoef(PHOTO.flat, NOISY.flat)[0, 1], 1e-5)
    expected = color.deltaE_ciede2000(color.rgb2lab(NOISY), color.rgb2lab(PHOTO)).mean()
    assert result["delta_e"] == pytest.approx(expected, rel=2e-3)


def test_ssim_of_flat_pictures_is_the_luminance_term():
    expected = (2 * 0.2 * 0.4 + 1e-4) / (0.2**2 + 0.4**2 + 1e-4)
    found = measure.ssim(np.full((16, 16), 0.2), np.full((16, 16), 0.4))
    assert found == pytest.approx(expected, rel=1e-3)


def test_types_may_differ_and_border_is_left_out():
    damaged = PHOTO.astype(np.uint16) * 257
    damaged[:2] = 0
    assert measure.psnr(damaged, PHOTO) < 30
    assert measure.psnr(damaged, PHOTO, border=2) > 120


def test_zipper_and_false_color_tell_their_artefacts_apart():
    gray = np.full((20, 20, 3), 0.5)
    dotted = gray + 0.1 * (np.indices((20, 20)).sum(axis=0) % 2)[..., None]
    dotted[::2] += 0.2
    tinted = gray + np.array([0.05, 0, 0])
    assert (measure.zipper(dotted, gray), measure.false_color(dotted, gray)) == (1, 0)
    assert (measure.zipper(tinted, gray), measure.false_color(tinted, gray)) == (0, 1)


def test_strips_do_not_change_results(monkeypatch):
    whole = measure.compare(NOISY, PHOTO)
    monkeypatch.setattr(_compare, "_STRIP_PIXELS", 1)
    assert measure.compare(NOISY, PHOTO) == pytest.approx(whole)


@given(st.floats(0.1, 0.9), st.floats(0, 0.1))
def test_correlation_ignores_gain_and_offset(gain, offset):
    assert measure.correlation(PHOTO / 255 * gain + offset, PHOTO) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("image", "words"),
    [
        (PHOTO[1:], "100x79"),
        (np.full(PHOTO.shape, np.nan), "NaN"),
        (PHOTO.astype(int), "int64"),
        (np.zeros((80, 100, 4)), "rows, columns"),
    ],
)
def test_bad_pictures_are_refused(image, words):
    with pytest.raises(InputError, match=words):
        measure.compare(image, PHOTO)

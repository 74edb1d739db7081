import numpy as np
import pytest
from scipy import ndimage

import isp
from camtwin.lab import measure
from isp.cfa import Cfa
from isp.color import srgb_decode, srgb_encode
from isp.errors import InputError
from isp.io import write_dng

WELL, READ = 4000, 5
STEPS = np.repeat(0.8 * 0.5 ** np.arange(10), 70) * np.ones((200, 1))


def capture(light, seed=0):
    random = np.random.default_rng(seed)
    return isp.RawFrame(
        random.normal(random.poisson(WELL * light) + 90, READ), "rggb", 90, WELL + 90
    )


def check(result, tolerance=0.3):
    signal = 0.18 * WELL
    assert result.snr_db == pytest.approx(
        10 * np.log10(signal**2 / (signal + READ**2)), abs=tolerance
    )
    threshold = 0.5 + np.sqrt(0.25 + READ**2)
    assert result.dynamic_range_db == pytest.approx(20 * np.log10(WELL / threshold), abs=tolerance)
    assert result.shot == pytest.approx(1 / WELL, rel=0.05)


def test_gray_steps_under_uneven_light():
    check(measure.noise(capture(STEPS * np.linspace(0.8, 1, 200)[:, None])))


def test_a_pair_leaves_out_the_scene_and_the_fixed_pattern():
    light = STEPS * np.random.default_rng(5).normal(1, 0.05, STEPS.shape)
    check(measure.noise(capture(light, 1), capture(light, 2)))


def test_color_checker(card):
    light = Cfa.parse("rggb").sample(np.kron(srgb_decode(card), np.ones((4, 4, 1))))
    result = measure.noise(capture(0.3 * light))
    assert result.method == "chart"
    check(result, tolerance=1)


def test_correlated_noise_of_a_developed_picture():
    grain = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=STEPS.shape), 0.6)
    result = measure.noise(srgb_encode(STEPS + 0.01 + 0.002 * grain / grain.std()))
    assert result.snr_db == pytest.approx(20 * np.log10(0.18 / 0.002), abs=0.4)
    assert result.dynamic_range_db == pytest.approx(20 * np.log10(1 / 0.002), abs=0.4)


def test_what_cannot_be_known_is_said():
    flat = capture(np.full((64, 64), 0.5))
    assert np.isnan(measure.noise(flat).dynamic_range_db)
    with pytest.raises(InputError, match="identical"):
        measure.noise(flat, flat)
    with pytest.raises(InputError, match="clipped"):
        measure.noise(np.ones((64, 64)))


def test_command_reads_raw_and_dumps(camtwin, tmp_path):
    frame = capture(STEPS)
    counts = np.rint(frame.counts).astype("<u2")
    write_dng(tmp_path / "steps.dng", frame.replace(counts=counts))
    counts.tofile(tmp_path / "steps.raw")
    layout = ["--size", "700x200", "--bits", 12, "--cfa", "rggb", "--black", 90, "--white", 4090]
    dump = camtwin("measure", "noise", "steps.raw", *layout, "--json").json
    assert dump == camtwin("measure", "noise", "steps.dng", "--plot", "snr.png", "--json").json
    one = camtwin("measure", "noise", "steps.dng", "--roi", "0,0,70,200", "--json").json
    assert one["snr_signal"] == pytest.approx(0.8, rel=0.01)

"""HDR sensors and pulsed lamps, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scenes
from isp.errors import SettingError
from isp.linearization import linear_frame
from isp.metadata import Exposure
from scenes import Layer, Pulse
from scenes.textures import shade_paint
from sensor_sim import Camera, SimulatedCamera, shoot
from sensor_sim.ramp import light_ramp

AUTOMOTIVE = Camera.load("automotive_hdr").resized(96, 64).switched("defects", False)
CLEAN = AUTOMOTIVE.only().updated({"color.cfa": "mono", "sensor.gain_dn_per_e": 0.18})
ROLLING = CLEAN.switched("rolling_shutter", True)
STAGGERED = {"hdr.small_diode": 0, "hdr.high_gain": 1, "hdr.exposure_ratios": [16]}


def levels(frame):
    return linear_frame(frame).normalized()


def test_it_is_linear_over_120_db():
    lux = np.geomspace(0.3, 3e5, 25)
    device = SimulatedCamera(AUTOMOTIVE, "flat")
    measured, expected = [], []
    for light in lux:
        device.scene = device.scene.updated({"lux": light})
        frame = device.shoot(Exposure(seconds=0.03))
        measured.append(levels(frame).mean() - masked_level(frame))
        expected.append(frame.cfa.sample(device.truth().camera_image).mean())
    assert measured[-1] * frame.white_level > 1e6
    assert measured / lux == pytest.approx(np.median(measured / lux), rel=0.05)
    assert measured == pytest.approx(expected, rel=0.05)


def masked_level(frame):
    dark = linear_frame(frame).masked_columns.mean()
    return (dark - frame.black_level) / (frame.white_level - frame.black_level)


@pytest.mark.parametrize("gain", [1, 4])
def test_the_stated_noise_holds_on_every_step(gain):
    exposure = Exposure(seconds=0.01, gain=gain)
    # A profile holds the fixed offsets too, but not the spread of sensitivity.
    ramp = levels(light_ramp(AUTOMOTIVE.switched("prnu", False), exposure)[1][0])
    noise = shoot(AUTOMOTIVE, "flat", exposure=exposure).noise
    steps = np.array(
        [(0, noise.shot[0], noise.read[0])] + [(a, b[0], c[0]) for a, b, c in noise.steps]
    )
    signal, variance = ramp.mean(axis=1) - ramp[0].mean(), ramp.var(axis=1)
    _, shot, read = steps[np.searchsorted(steps[:, 0], signal, "right") - 1].T
    is_clear = (np.abs(signal[:, None] - steps[1:, 0]).min(axis=1) > 0.1 * signal) & (signal < 0.9)
    ratios = np.sqrt(variance / (shot * signal + read))[is_clear]
    assert len(ratios) > 200
    assert ratios == pytest.approx(1, abs=0.1)


def test_both_conversion_gains_read_one_charge():
    # Independent charges would let a high draw be replaced by a fresh one, which lowers the mean.
    camera = Camera().updated({"hdr.high_gain": 4, "sensor.full_well_e": 200, "hdr.code_bits": 16})
    electrons, (frame, _) = light_ramp(camera, Exposure(seconds=0.01))
    near = (electrons > 30) & (electrons < 60)
    counted = levels(frame)[near] * 0.97 * 200
    assert counted.mean(axis=1) == pytest.approx(electrons[near], rel=0.01)
    assert counted.var(axis=1) == pytest.approx(electrons[near], rel=0.1)


def lamp_levels(camera, seconds):
    scene = scenes.load("flat", lux=3000).with_lamp(3, pulse=Pulse(hertz=97), size=0.3)
    device = SimulatedCamera(camera.switched("vignetting", False), scene)
    frames = [levels(device.shoot(Exposure(seconds=seconds))) for _ in range(30)]
    return np.array([frame[30:34, 46:50].mean() / frame[30:34, 70:74].mean() for frame in frames])


def test_a_pulsed_led_vanishes_in_a_short_exposure_and_stays_lit_in_the_split_pixel():
    assert (lamp_levels(AUTOMOTIVE, 0.0005) < 1.1).mean() > 0.7
    # One pulse or two in 11 ms, of a lamp that is 3 / 0.18 times as bright as its wall.
    pulses = (lamp_levels(AUTOMOTIVE, 0.011) - 1) / (3 / 0.18) * 97 * 0.011
    assert pulses.min() == pytest.approx(1, abs=0.1)
    assert pulses.max() < 2.1


def test_a_staggered_sensor_loses_the_lamp_unless_it_keeps_full_readings():
    camera = AUTOMOTIVE.updated(STAGGERED)
    assert lamp_levels(camera.updated({"hdr.keep_lit": False}), 0.011).min() < 1.1
    # The long exposure is full at one and a half times the wall.
    assert lamp_levels(camera, 0.011).min() > 1.5


@pytest.mark.parametrize(("brightness", "delay", "length"), [(0.1, 0, 1), (300, 1, 1 / 16)])
def test_each_row_of_each_exposure_sees_its_own_part_of_the_pulse(brightness, delay, length):
    pulse = Pulse(hertz=900, duty=0.3, phase=0.2)
    camera = ROLLING.updated(
        STAGGERED | {"hdr.keep_lit": False, "hdr.code_bits": 16, "hdr.knees": []}
    )
    dark = scenes.load("flat:reflectance=0", lux=20 if delay else 1e4)
    exposure = Exposure(seconds=0.002)
    steady = levels(shoot(camera, dark.with_lamp(brightness, size=9), exposure=exposure))[:, 48]
    frame = shoot(camera, dark.with_lamp(brightness, size=9, pulse=pulse), exposure=exposure)
    times = frame.readout.seconds + np.arange(64)[:, None] * camera.rolling_seconds
    times = times + 0.002 * (delay + length * (np.arange(5000) + 0.5) / 5000)
    expected = ((times * 900 - 0.2) % 1 < 0.3).mean(axis=1) / 0.3
    assert np.ptp(expected) > 0.3
    assert levels(frame)[:, 48] / steady == pytest.approx(expected, abs=0.01 * expected.max())


def test_a_lamp_is_hidden_by_what_stands_before_it_and_ignores_the_mains():
    lit = scenes.load("flat:reflectance=0", lux=100, flicker_hz=50)
    lit = lit.with_lamp(1, size=9, pulse=Pulse(hertz=100, duty=1))
    card = Layer(shade_paint(lambda _: 0.0), 1.0, mask=lambda view: view.box(0, 0, 9, 0.3))
    device = SimulatedCamera(ROLLING, lit.with_layer(card))
    image = levels(device.shoot(Exposure(seconds=0.002)))
    assert image[:, 48].max() == 0
    assert image[:, 10] == pytest.approx(device.truth().camera_image[0, 10, 0], rel=0.02)


def test_a_moving_highlight_lies_where_the_later_exposure_saw_it():
    def mask(view):
        return view.box(0, 0, 9, 0.4)

    bar = Layer(shade_paint(lambda _: 8.0), 2.0, mask=mask, velocity=(0, 5))
    scene = scenes.load("flat:reflectance=0", lux=500).with_layer(bar)
    camera = CLEAN.updated(STAGGERED | {"hdr.keep_lit": False, "readout.frames_per_second": 100})
    frame = shoot(camera, scene, exposure=Exposure(seconds=0.016))
    row, start = levels(frame)[32], frame.readout.seconds
    # The bar is 25.6 pixels wide. The long exposure sees it at 8 ms, and the short one at 16.5.
    long, short = (47.5 + 5 * 96 * (start + seconds) for seconds in (0.008, 0.0165))
    bright = np.flatnonzero(row > row.max() / 2)
    assert (bright[0], bright[-1]) == pytest.approx((short - 12.8, long + 12.8), abs=1.1)


@given(
    st.floats(1, 16),
    st.sampled_from([0, 0.1, 0.005]),
    st.sampled_from([(), (4,), (16, 256)]),
    st.sampled_from([10, 12, 16]),
    st.sampled_from([0, 64]),
    st.floats(0.01, 0.9),
)
def test_any_mixture_of_readings_gives_the_light_back(gain, small, ratios, bits, black, share):
    readings = {"high_gain": gain + 0.1, "small_diode": small, "exposure_ratios": ratios}
    settings = {f"hdr.{key}": value for key, value in (readings | {"code_bits": bits}).items()}
    camera = Camera().resized(8, 8).only().updated(settings | {"sensor.black_level_dn": black})
    device = SimulatedCamera(camera, "flat")
    device.shoot(exposure := Exposure(seconds=0.01))
    lux = 1000 * share / device.truth().camera_image.max()
    device.scene = device.scene.updated({"lux": lux})
    frame = device.shoot(exposure)
    assert frame.counts.max() < 2**bits
    assert levels(frame).max() == pytest.approx(share, rel=0.03)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"hdr.exposure_ratios": [16, 4]}, "must rise"),
        ({"hdr.knees": [[1, 1], [9, 5]]}, "start at"),
        ({"hdr.knees": [[0, 0], [9, 50]]}, "at most one code"),
        ({"hdr.code_bits": 10}, "does not fit in 10 bits"),
    ],
)
def test_impossible_settings_are_refused(settings, words):
    with pytest.raises(SettingError, match=words):
        AUTOMOTIVE.updated(settings)


def test_the_night_road_spans_120_db():
    device = SimulatedCamera(CLEAN.resized(480, 270), "night_road")
    frame = device.shoot()
    green = device.truth().image[..., 1]
    assert green.max() / np.quantile(green, 0.05) > 1e6
    assert 0.05 < np.median(levels(frame)) * 2**frame.baseline_stops < 0.3

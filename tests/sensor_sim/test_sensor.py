"""Electrons, noise and readout against theory."""

import numpy as np
import pytest
from scipy import constants, stats

import scenes
from isp.metadata import Exposure
from sensor_sim import Defect, SimulatedCamera, shoot
from sensor_sim.sensor.chip import Chip

pytestmark = pytest.mark.kernels

LARGE = {"sensor__rows": 300, "sensor__columns": 401}
MILLISECOND = Exposure(seconds=1e-3)


def read(camera, mean, *, seconds=1.0, gain=1.0, seed=0):
    """Return the counts above black for a given mean charge of light."""
    rate = np.broadcast_to(np.asarray(mean, np.float32) / seconds, camera.window[2:]).copy()
    exposure, random = Exposure(seconds=seconds, gain=gain), np.random.default_rng(seed)
    counts = Chip(camera).read(rate, np.ones(len(rate)), exposure, random)
    return counts._make(area - camera.sensor.black_level_dn for area in counts)


def test_one_stop_of_aperture_time_or_light_doubles_the_electrons(bare, electrons):
    def level(f_number=4.0, seconds=1e-3, lux=1000):
        exposure = Exposure(seconds=seconds, f_number=f_number)
        return electrons(
            shoot(bare("shot_noise"), scenes.load("flat", lux=lux), exposure=exposure)
        ).mean()

    doubled = [level(f_number=4 / np.sqrt(2)), level(seconds=2e-3), level(lux=2000)]
    assert doubled == pytest.approx([2 * level()] * 3, rel=2e-3)


def test_the_count_follows_the_camera_equation(bare, electrons):
    """An equal-energy light, whose watts for each lumen are a textbook number."""
    camera = bare(
        "breathing",
        lens__transmission=0.8,
        sensor__fill_factor=0.5,
        sensor__microlens_efficiency=0.6,
        color__curves={"W": [[497.5, 0.4], [602.5, 0.4]]},
    )
    scene = scenes.load("flat:reflectance=0.5", 0.5, illuminant="E", lux=2000)
    luminance = 2000 * 0.5 / np.pi
    magnification = 0.05 / (0.5 - 0.05)
    sensor_lux = np.pi * luminance * 0.8 / (4 * 2.8**2 * (1 + magnification) ** 2)
    watts_per_nm = sensor_lux / (683 * 106.857) * (10e-6) ** 2
    photons = watts_per_nm * 105 * 550e-9 / (constants.h * constants.c) * 1e-3
    measured = electrons(shoot(camera, scene, exposure=MILLISECOND)).mean()
    assert measured == pytest.approx(photons * 0.4 * (0.5 + 0.6 * 0.5), rel=0.005)


@pytest.mark.parametrize("mean", [0.02, 0.7, 3.0, 9.9, 10.0, 25.0, 2000.0])
def test_shot_noise_is_poisson(bare, mean):
    counts = read(bare("shot_noise", **LARGE), mean).picture.ravel()
    edges = np.unique(stats.poisson.ppf(np.linspace(2e-4, 1 - 2e-4, 40), mean))
    found = np.bincount(np.searchsorted(edges, counts), minlength=len(edges) + 1)
    chances = np.diff(stats.poisson.cdf(edges, mean), prepend=0, append=1)
    assert stats.chisquare(found, chances * counts.size).pvalue > 1e-3
    assert counts.min() >= 0


def test_noise_is_normal_and_uncorrelated(bare):
    camera = bare(noise__read_e=100, **LARGE)
    first, second = (read(camera, 0, seed=seed).picture for seed in (0, 1))
    assert (
        stats.kstest(
            first.ravel() + np.random.default_rng(0).uniform(-0.5, 0.5, first.size),
            "norm",
            (0, 100),
        ).pvalue
        > 1e-3
    )
    correlation = np.fft.irfft2(np.abs(np.fft.rfft2(first)) ** 2, first.shape).ravel()
    assert np.abs(correlation[1:] / correlation[0]).max() < 5.5 / np.sqrt(first.size)
    assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.01


def test_dark_current_doubles_with_temperature_and_shows_in_masked_pixels(bare):
    settings = {"noise__dark_current_e_per_s": 50, "noise__doubling_celsius": 6}
    for celsius, expected in ((25, 100), (31, 200), (13, 25)):
        camera = bare("shot_noise", noise__temperature_celsius=celsius, **settings)
        for area in read(camera, 0, seconds=2):
            assert area.mean() == pytest.approx(expected, rel=0.03)


def test_reset_noise_is_ktc(bare):
    camera = bare("reset_noise", noise__node_capacitance_ff=10)
    expected = np.sqrt(constants.k * 298.15 * 10e-15) / constants.e
    assert read(camera, 0).picture.std() == pytest.approx(expected, rel=0.03)


def test_rows_flicker_but_columns_and_pixels_stay(bare):
    def twice(**settings):
        return [read(bare(**settings, **LARGE), 10_000, seed=seed) for seed in (0, 1)]

    first, second = twice(noise__row_e=20)
    assert (first.picture - second.picture)[:, 0].std() == pytest.approx(20 * 2**0.5, rel=0.15)
    np.testing.assert_allclose(first.picture[:, 0] - 10_000, first.masked_columns[:, 0], atol=1)
    for settings in ({"noise__column_e": 20}, {"noise__dsnu_e": 20}, {"noise__prnu": 0.002}):
        first, second = twice(**settings)
        np.testing.assert_array_equal(first.picture, second.picture)
        assert first.picture.std() == pytest.approx(20, rel=0.1)


def test_analog_gain_beats_converter_noise_and_digital_gain_skips_codes(bare):
    camera = bare(noise__adc_dn=10, sensor__max_analog_gain=4)
    analog, digital = (read(camera, 100, gain=gain).picture for gain in (4, 8))
    assert (analog.mean(), analog.std()) == pytest.approx((400, 10), rel=0.03)
    np.testing.assert_array_equal(digital, 2 * analog)


def test_full_well_nonlinearity_and_converter_limit(bare):
    camera = bare(sensor__full_well_e=20_000, sensor__nonlinearity=0.1)
    levels = [read(camera, mean).picture[0, 0] for mean in (10_000, 20_000, 1e12)]
    assert levels == [9_500, 18_000, 18_000]
    assert read(camera, 20_000, gain=4).picture.max() == 65_535 - 1000
    assert shoot(camera, scenes.load("flat")).clip_level == pytest.approx(19_000, rel=0.01)


@pytest.mark.parametrize("gain", [1, 8, 40])
@pytest.mark.parametrize(("binning", "architecture"), [(1, None), (2, None), (2, "interline")])
def test_the_noise_profile_predicts_the_frames_noise(bare, gain, binning, architecture):
    camera = bare(
        "shot_noise",
        noise__read_e=6,
        noise__adc_dn=3,
        readout__binning=binning,
        ccd__architecture=architecture,
        sensor__rows=200,
    )
    for lux in (0, 100):
        frame = shoot(
            camera, scenes.load("flat", lux=lux), exposure=Exposure(seconds=1e-3, gain=gain)
        )
        signal = frame.normalized()
        predicted = frame.noise.shot[0] * signal.mean() + frame.noise.read[0]
        assert signal.var() == pytest.approx(predicted, rel=0.08)


def test_the_defect_map_names_exactly_the_pixels_that_differ(bare, electrons):
    counts = {f"defects__{kind}_ppm": 2000 for kind in ("hot", "dead", "stuck")}
    camera = bare(defects__clusters=2, defects__columns=1, **counts)
    device = SimulatedCamera(camera, scenes.load("flat", lux=10), seed=5)
    picture = electrons(device.shoot(Exposure(seconds=0.1)))
    defects, normal = device.truth().defects, np.median(picture)
    assert set(np.unique(defects)) == set(Defect)
    np.testing.assert_array_equal(picture != normal, defects > 0)
    assert picture[defects == Defect.DEAD].max() == 0
    assert picture[defects == Defect.STUCK].min() >= 30_000
    np.testing.assert_array_equal(SimulatedCamera(camera, device.scene).truth().defects, defects)


def test_dust_takes_its_own_area_of_light_at_any_aperture(bare):
    camera = bare(defects__dust=1, defects__dust_um=40, sensor__serial=2, **LARGE)
    shadows = []
    for f_number in (5.6, 16):
        device = SimulatedCamera(camera, scenes.load("flat"))
        device.shoot(Exposure(seconds=1e-3, f_number=f_number))
        picture = device.truth().camera_image
        shadows.append(1 - picture / picture.max())
    assert shadows[0].sum() == pytest.approx(shadows[1].sum(), rel=0.03)
    assert shadows[1].max() / shadows[0].max() == pytest.approx((16 / 5.6) ** 2, rel=0.1)


def test_smear_is_transfer_time_over_exposure_and_ranks_the_architectures(bare):
    light = np.zeros((64, 96))
    light[16:32, 40:50] = 2000
    timing = {"readout__line_time_us": 100, "ccd__shift_time_us": 5, "ccd__register_leak": 0.02}
    transfers = {
        "full_frame": 64 * 100e-6,
        "frame_transfer": 64 * 5e-6,
        "interline": 64 * 100e-6 * 0.02,
        "frame_interline": 64 * 5e-6 * 0.02,
    }
    found = []
    for architecture, transfer in transfers.items():
        camera = bare(ccd__architecture=architecture, **timing)
        counts = read(camera, light, seconds=1e-4)
        found.append(counts.picture[50, 45])
        assert found[-1] == pytest.approx(2000 * 16 / 64 * transfer / 1e-4, abs=0.51)
        np.testing.assert_allclose(counts.picture - counts.masked_rows[0], light, atol=1)
        shuttered = read(camera.switched("smear", False), light, seconds=1e-4)
        np.testing.assert_array_equal(shuttered.picture, light)
    assert found == sorted(found, reverse=True)
    assert found[-1] > 0


@pytest.mark.parametrize("drained", [0.0, 0.5, 1.0])
def test_blooming_conserves_what_is_not_drained(bare, drained):
    light = np.full((64, 96), 100.0)
    light[30, 10], light[33, 10] = 12_000, 6_000
    picture = read(bare(sensor__full_well_e=1000, ccd__anti_blooming=drained), light).picture
    assert picture.sum() == pytest.approx(light.sum() - drained * 16_000, abs=2)
    assert picture.max() == 1000
    assert (np.delete(picture, 10, axis=1) == 100).all()


def test_transfer_loss_compounds_and_trails(bare):
    light = np.zeros((64, 96))
    light[39, 59] = 50_000
    picture = read(bare(ccd__transfer_loss=1e-3), light).picture
    assert picture[39, 59] == pytest.approx(50_000 * 0.999**100, abs=1)
    assert picture[40, 59] == pytest.approx(50_000 * 40e-3 * 0.999**100, rel=0.05)
    assert picture.sum() == pytest.approx(50_000, abs=5)
    assert not picture[:39].any()


def test_taps_show_in_the_picture_and_its_masked_borders(bare):
    counts = read(bare(ccd__taps=4, ccd__tap_offset_dn=10, ccd__tap_gain_mismatch=0.02), 1000)
    assert counts.masked_rows[0, -1] - counts.masked_rows[0, 0] == 10
    assert counts.masked_columns[-1, 0] - counts.masked_columns[0, 0] == 10
    assert counts.picture[0, 48] - counts.picture[0, 47] == pytest.approx(30, abs=1)
    assert len(np.unique(counts.picture[:32, :48])) == 1


@pytest.mark.parametrize(("shutter", "line_seconds"), [("rolling", 200e-6), ("global", 0)])
def test_rolling_shutter_skew_is_line_time_times_speed(bare, electrons, shutter, line_seconds):
    picture = np.zeros((64, 96), np.float32)
    picture[:, 10:13] = [0.3, 0.6, 0.3]
    scene = scenes.from_picture(picture, velocity=(0, 10))
    camera = bare(readout__shutter=shutter, readout__line_time_us=200)
    rows = electrons(shoot(camera, scene, exposure=MILLISECOND))[:, 36:]
    slope = np.polyfit(np.arange(64), rows @ np.arange(60) / rows.sum(axis=1), 1)[0]
    assert slope == pytest.approx(line_seconds * 10 * 96, abs=0.002)


def test_mains_light_bands_a_rolling_shutter_unless_the_exposure_fits(bare, electrons):
    camera = bare("rolling_shutter", readout__line_time_us=625)
    scene = scenes.load("flat", flicker_hz=50, flicker_depth=0.8, lux=300)
    banded = electrons(shoot(camera, scene, exposure=Exposure(seconds=0.005)))[:, 0]
    spectrum = np.abs(np.fft.rfft(banded))
    assert 2 * spectrum[4] / spectrum[0] == pytest.approx(0.8 * 2 / np.pi, rel=0.01)
    assert np.ptp(electrons(shoot(camera, scene, exposure=Exposure(seconds=0.01)))) == 0


def test_a_window_is_a_crop_with_its_own_pattern(bare):
    camera, scene = bare("prnu", "defects", color__cfa="rggb"), scenes.load("cat")
    whole = shoot(camera, scene, exposure=MILLISECOND)
    part = shoot(camera.updated({"readout.window": (5, 8, 20, 31)}), scene, exposure=MILLISECOND)
    np.testing.assert_array_equal(part.counts, whole.counts[5:25, 8:39])
    assert part.cfa.name == "gbrg"


def test_binning_joins_pixels_of_one_color(bare):
    light = np.tile([[100, 200], [300, 400]], (32, 48))
    camera = bare(color__cfa="rggb", readout__binning=2)
    np.testing.assert_array_equal(read(camera, light).picture, light[:32, :48])
    ccd = camera.updated({"ccd.architecture": "interline", "ccd.mechanical_shutter": True})
    np.testing.assert_array_equal(read(ccd, light).picture, 4 * light[:32, :48])

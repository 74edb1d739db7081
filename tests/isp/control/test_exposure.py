import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scenes
from isp import Exposure, SettingError
from isp.color import srgb_encode
from isp.control import (
    METERING,
    Capabilities,
    ExposureSettings,
    Firmware,
    FirmwareSettings,
    gather_statistics,
)
from isp.control.program import plan_exposure, sensitivity
from sensor_sim import Camera, SimulatedCamera

LIMITS = Capabilities((1e-4, 2.0), (1.0, 32.0), (2.0, 16.0))
PRESENT = Exposure(seconds=0.01, gain=2, f_number=4)


@pytest.fixture
def meter(mosaic):
    def run(name, picture, **options):
        frame = mosaic(np.dstack([picture] * 3))
        return METERING.create(name, options)(gather_statistics(frame))

    return run


def subject_on(background, subject):
    picture = np.full((144, 192), background)
    picture[36:122, 48:144] = subject
    return picture


@pytest.mark.parametrize("name", sorted({*METERING.names()} - {"default", "mean_sample_value"}))
def test_an_even_field_reads_its_own_level(meter, name):
    assert meter(name, np.full((72, 96), 0.3)) == pytest.approx(0.3, rel=0.01)


def test_modes_weigh_a_dark_subject_against_the_light_in_order(meter):
    picture = subject_on(0.8, 0.05)
    assert meter("average", picture) == pytest.approx(picture.mean(), rel=0.01)
    assert meter("spot", picture) == pytest.approx(0.05, rel=0.01)
    assert meter("region", picture, window="0,0,0.2,0.2") == pytest.approx(0.8, rel=0.01)
    readings = [meter(name, picture) for name in ("spot", "backlit", "center_weighted", "average")]
    assert (np.diff(readings) > 0.02).all()
    assert meter("frontlit", picture) == pytest.approx(meter("average", picture))


def test_backlit_finds_a_narrow_subject_with_the_window_showing_beside_it(meter):
    picture = np.full((144, 192), 0.8)
    picture[40:, 76:116] = 0.02
    assert meter("backlit", picture, strength=1) == pytest.approx(0.02, rel=0.02)


def test_frontlit_holds_back_for_a_bright_subject(meter):
    picture = subject_on(0.02, 0.6)
    assert meter("frontlit", picture) > 2 * meter("average", picture)
    assert meter("backlit", picture) == pytest.approx(meter("average", picture))


def test_matrix_discounts_a_lamp_and_default_protects_highlights(meter):
    picture = np.full((144, 192), 0.02)
    picture[10:40, 10:50] = 0.9
    assert meter("matrix", picture) < 0.5 * meter("average", picture)
    assert meter("default", picture) == pytest.approx(2**1.5 * meter("matrix", picture))
    picture[10:40, 10:50] = 0.25
    assert 0.25 * 0.125 / meter("default", picture) == pytest.approx(0.8, abs=0.03)


def settled_white(meter, reflectances):
    """Return the stops by which default metering exposes above an incident-light meter."""
    white = 0.3
    for _ in range(12):
        white *= (0.125 / meter("default", reflectances * white)) ** 0.8
    return np.log2(white * 0.18 / 0.125)


@pytest.mark.parametrize("figure", [0.85, 0.3, 0.03])
def test_snow_comes_out_white_whatever_stands_on_it(meter, figure):
    picture = np.full((72, 96), 0.85)
    picture[20:60, 36:60] = figure
    assert abs(settled_white(meter, picture)) < 1


def test_default_opens_up_for_windows_behind_a_subject_but_not_for_lamps_or_side_light(meter):
    windows, lamps, side = (np.full((72, 96), 0.3) for _ in range(3))
    windows[:36, :34] = windows[:36, 62:] = 20
    assert -1.5 < settled_white(meter, windows) < 0
    lamps[10:18, 10:22] = lamps[10:18, 70:82] = side[:, :24] = 6
    for picture in (lamps / 10, side / 10):
        assert meter("default", picture) > meter("matrix", picture)


@pytest.mark.parametrize("target", [2.5, 3.0])
def test_mean_sample_value_reaches_its_target(meter, texture, target):
    picture = 0.3 * np.kron(texture[::3, ::3], np.ones((2, 2))) ** 2
    exposed = picture * 0.125 / meter("mean_sample_value", picture, target=target)
    bins = np.minimum(srgb_encode(exposed.clip(0, 1)) * 5 // 1, 4) + 1
    assert bins.mean() == pytest.approx(target, abs=0.1)


@given(st.floats(-21, -2.5), st.sampled_from([0, 50, 60]), st.booleans())
def test_the_program_gives_what_is_wanted_within_the_limits(stops, mains_hz, still):
    planned = plan_exposure(
        2**stops, ExposureSettings(mains_hz=mains_hz), LIMITS, PRESENT, still=still
    )
    assert sensitivity(planned) == pytest.approx(2**stops, rel=1e-4)
    assert 1e-4 <= planned.seconds <= (2 if still else 1 / 30)
    assert 1 <= planned.gain <= 32 and 2 <= planned.f_number <= 16
    periods = planned.seconds * 2 * mains_hz
    assert periods >= 0.999 or not mains_hz or planned.f_number == 16
    assert periods < 1 or periods == pytest.approx(round(periods))


@pytest.mark.parametrize(
    ("settings", "held"),
    [
        ({"mode": "aperture"}, {"f_number": 4}),
        ({"mode": "aperture", "f_number": 8}, {"f_number": 8}),
        ({"mode": "shutter", "seconds": 1 / 45}, {"seconds": 1 / 45}),
        ({"gain": 3}, {"gain": 3}),
    ],
)
def test_a_mode_holds_its_setting_and_the_rest_make_up(settings, held):
    for wanted in (1e-4, 4e-3):
        planned = plan_exposure(wanted, ExposureSettings(**settings), LIMITS, PRESENT)
        assert {key: getattr(planned, key) for key in held} == held
        assert sensitivity(planned) == pytest.approx(wanted, rel=1e-4)


def test_manual_mode_ignores_the_meter():
    planned = plan_exposure(1.0, ExposureSettings(mode="manual", gain=5), LIMITS, PRESENT)
    assert planned == Exposure(seconds=0.01, gain=5, f_number=4)


def run(firmware, frames):
    return np.log2([sensitivity(firmware.step()[0].exposure) for _ in range(frames)])


@pytest.mark.parametrize("delay", [0, 2, 4])
@pytest.mark.parametrize("stops", [6, -6, 1])
def test_a_step_in_the_light_settles_in_two_moves_without_swinging(lamp_camera, delay, stops):
    camera = lamp_camera(delay)
    firmware = Firmware(camera)
    before = run(firmware, 16)[-1]
    camera.light *= 2.0**stops
    errors = (run(firmware, 24) - before + stops) * np.sign(stops)
    assert np.abs(errors[2 * delay + 2 :]).max() < 1 / 6
    assert errors.min() > -1 / 6


def test_compensation_shifts_the_exposure_while_running(lamp_camera):
    firmware = Firmware(lamp_camera())
    before = run(firmware, 12)[-1]
    firmware.settings = firmware.settings.updated({"exposure.compensation_stops": -1.5})
    assert run(firmware, 8)[-1] - before == pytest.approx(-1.5, abs=0.1)


def banding(camera, mains_hz, **scene):
    """Return the spread of the rows' brightness on a flat target, and the exposure."""
    body = Camera.load("full_frame").resized(144).only("rolling_shutter", "shot_noise")
    body = body.updated({"sensor.dual_pixel": False, **camera})
    device = SimulatedCamera(body, scenes.load("flat", **scene))
    settings = FirmwareSettings(exposure={"mains_hz": mains_hz}, focus={"mode": "manual"})
    firmware = Firmware(device, settings)
    frame = [firmware.step()[0] for _ in range(40)][-1]
    rows = frame.normalized()[::2].mean(axis=1)
    return rows.std() / rows.mean(), frame.exposure


@pytest.mark.parametrize(
    ("hertz", "told", "lux", "rate"),
    [(50, None, 500, 30), (50, None, 30, 30), (60, None, 900, 25), (60, 60, 900, 30)],
)
def test_flicker_is_avoided_when_detected_or_stated(hertz, told, lux, rate):
    camera = {"readout.frames_per_second": rate}
    assert banding(camera, 0, flicker_hz=hertz, lux=lux)[0] > 0.02
    assert banding(camera, told, flicker_hz=hertz, lux=lux)[0] < 0.005


def test_steady_light_leaves_the_iris_open():
    assert banding({}, None, lux=500, shake_degrees=0.3)[1].f_number == 1.8


def test_total_darkness_ends_at_the_limits(lamp_camera):
    camera = lamp_camera()
    camera.light = 0.0
    photo = Firmware(camera).photograph()
    assert photo.frame.exposure == Exposure(seconds=1, gain=16, f_number=2)
    assert photo.status.exposure_error_stops < -6 and photo.focus is None


def test_wrong_settings_change_nothing(lamp_camera):
    firmware = Firmware(lamp_camera())
    with pytest.raises(SettingError, match="did you mean 'spot'"):
        firmware.settings = firmware.settings.updated({"exposure.metering": "sopt"})
    with pytest.raises(SettingError, match="fixed focus"):
        firmware.settings = firmware.settings.updated({"focus.position": 1})
    assert firmware.settings == FirmwareSettings()


def test_a_users_meter_runs_and_a_bad_answer_is_named(lamp_camera, tmp_path):
    file = tmp_path / "mine.py"
    file.write_text("def peak(s):\n    return s.luminance.max()\ndef bad(s):\n    return None\n")
    settings = FirmwareSettings(exposure={"metering": f"{file}:peak"})
    frame = Firmware(lamp_camera(), settings).photograph().frame
    assert gather_statistics(frame).luminance.max() == pytest.approx(0.125, rel=0.1)
    with pytest.raises(SettingError, match=r"mine\.py:bad.*finite number"):
        Firmware(lamp_camera(), settings.updated({"exposure.metering": f"{file}:bad"})).step()


def test_bracket_and_burst_wait_for_their_settings(lamp_camera):
    firmware = Firmware(lamp_camera())
    stops = np.log2([sensitivity(frame.exposure) for frame in firmware.bracket((0, -2, 3))])
    np.testing.assert_allclose(stops - stops[0], (0, -2, 3), atol=1e-6)
    burst = firmware.burst(3)
    assert np.diff([frame.readout.index for frame in burst]).tolist() == [1, 1]
    assert np.log2(sensitivity(burst[0].exposure)) == pytest.approx(stops[0], abs=0.1)

import json

import numpy as np
import pytest

import isp
import scenes
import sensor_sim
from bench.suites import lab
from camtwin.lab import measure
from camtwin.lab.calibrate import calibrate
from isp.cfa import Cfa
from isp.errors import InputError, OutputError, SettingError
from isp.io import read_picture, write_dng
from isp.metadata import ColorCalibration, GainMap, NoiseProfile, Shot

SHAPE = (144, 192)
GAIN, READ_E, BLACK = 0.5, 4.0, 200.0
Y, X = np.meshgrid(*(np.linspace(-1, 1, length) for length in SHAPE), indexing="ij")
RESPONSE = np.random.default_rng(0).normal(1, 0.015, SHAPE) / (
    1 + 0.4 * Y**2 + 0.6 * (X - 0.1) ** 2
)
RESPONSE[30, 41] = 0
RESPONSE[:, 100] *= 0.5


def shot(electrons, seed, *, cfa="rggb", black=BLACK, well=1e9, pattern_e=0, **metadata):
    """A camera in plain NumPy, so that the simulator cannot share a mistake with the fit."""
    random = np.random.default_rng(seed)
    charge = np.minimum(random.poisson(electrons * RESPONSE), well) + random.normal(
        0, READ_E, SHAPE
    )
    charge += np.random.default_rng(99).normal(0, pattern_e, SHAPE)
    charge[7, 9] += 500
    counts = np.clip(np.rint(GAIN * charge + black), 0, 4095).astype(np.uint16)
    if not Cfa.parse(cfa).pattern:
        counts = np.dstack([counts] * 3)
    return isp.RawFrame(counts, cfa, 0, 4095, **metadata)


def darks(count=2, **options):
    return [shot(0, seed, **options) for seed in range(count)]


def flats(*levels, **options):
    return [shot(level, 10 + seed, **options) for seed, level in enumerate(levels * 2)]


def measured(result):
    return {name: x.value for name, x in result.values.items() if x.source == "measured"}


def test_a_tuning_records_its_sensor_and_keeps_what_was_set(camtwin, tmp_path):
    for number, frame in enumerate(darks(cfa="grbg")):
        write_dng(f"darks/{number}.dng", frame)
    np.save("flat.npy", np.ones((3, 3, 3)))
    settings = ("--set", "levels.black=190", "--set", "shading.map=flat.npy")
    run = camtwin("calibrate", "--darks", "darks", "-o", "twin", "--edition", "2014", *settings)
    assert run.status == 0 and "--edition has no effect" in run.err
    tuning = isp.Pipeline.load("twin/tuning.toml")
    assert dict(tuning.sensor) == {"width": 192, "height": 144, "white_level": 4095, "cfa": "grbg"}
    assert next(stage for stage in tuning.stages if stage.name == "levels").black == 190
    assert tmp_path / "flat.npy" in tuning.files


@pytest.mark.parametrize("cfa", ["rggb", "xtrans", "cmyg", "mono", "rgb"])
def test_a_known_sensor_is_recovered(cfa, tmp_path):
    result = calibrate(darks=darks(cfa=cfa), flats=flats(1000, 4000, cfa=cfa))
    found = measured(result)
    assert found["black_level_dn"] == pytest.approx([BLACK] * len(Cfa.parse(cfa).colors), abs=0.1)
    assert found["gain_dn_per_e"] == pytest.approx(GAIN, rel=0.03)
    assert found["read_noise_e"] == pytest.approx(READ_E, rel=0.03)
    assert found["prnu"] == pytest.approx(0.015, rel=0.3 if cfa == "xtrans" else 0.1)
    corners = np.array([[2.126, 1.886]] * 2) / 1.006
    assert result.shading[::24, ::32, 0] == pytest.approx(corners, rel=0.03)
    result.save(tmp_path)
    assert (tmp_path / "defects.txt").read_text().split()[-3:] == ["*,100", "7,9", "30,41"]
    assert found["defective_pixels"] == 2


def test_what_the_files_claim_is_not_copied():
    claims = {
        "noise": NoiseProfile((0.1,) * 3, (0.01,) * 3),
        "gain_maps": (GainMap(np.full((2, 2, 1), 3.0), (0, 0), (1, 1)),),
        "calibrations": (ColorCalibration(6500, np.eye(3)),),
    }
    plain = calibrate(darks=darks(), flats=flats(3000))
    assert calibrate(darks=darks(**claims), flats=flats(3000, **claims)).camera == plain.camera


def test_any_subset_says_what_it_assumed():
    only_darks = calibrate(darks=darks())
    assert set(measured(only_darks)).isdisjoint({"gain_dn_per_e", "read_noise_e", "shading"})
    twin = only_darks.camera
    noise_dn = np.hypot(twin.noise.read_e, twin.noise.row_e) * twin.sensor.dn_per_e
    assert noise_dn == pytest.approx(GAIN * READ_E, rel=0.03)
    only_flats = calibrate(flats=[x.replace(black_level=BLACK) for x in flats(30, 300, 3000)])
    assert measured(only_flats)["gain_dn_per_e"] == pytest.approx(GAIN, rel=0.03)
    assert only_flats.values["black_level_dn"].source == "file"
    assert only_flats.values["quantum_efficiency"].source == "assumed"


def test_a_full_well_below_white_is_found_and_left_out():
    result = calibrate(darks=darks(), flats=flats(1000, 2500, 6000, 20000, well=5000))
    assert measured(result)["full_well_e"] == pytest.approx(5000, rel=0.03)
    assert measured(result)["gain_dn_per_e"] == pytest.approx(GAIN, rel=0.03)
    assert result.shading[0, 0, 1] == pytest.approx(2.126 / 1.006, rel=0.03)


def test_darks_that_clip_at_zero():
    found = measured(calibrate(darks=darks(black=0.8)))
    assert found["black_level_dn"] == pytest.approx([0.8] * 3, abs=0.1)
    assert found["dark_noise_dn"] == pytest.approx(GAIN * READ_E, rel=0.04)


def test_a_strong_fixed_pattern_becomes_a_dark_frame(tmp_path):
    result = calibrate(darks=darks(8, pattern_e=12), flats=flats(3000, pattern_e=12))
    assert measured(result)["dsnu_e"] == pytest.approx(12, rel=0.04)
    result.save(tmp_path)
    assert "dark.npy" in [file.name for file in isp.Pipeline.load(tmp_path / "tuning.toml").files]
    assert np.std(shot(0, 50, pattern_e=12).counts - np.load(tmp_path / "dark.npy")) < 2.3


@pytest.mark.parametrize(
    ("shots", "words"),
    [
        ({"darks": flats(3000)}, "dark 1 is not a dark frame"),
        ({"darks": darks(), "flats": darks()}, "flat 1: the flat fields reach 0%"),
        ({"darks": darks(1) * 2}, "dark 2 repeats"),
        ({"flats": flats(3000)[:1] * 2}, "flat 2 repeats flat 1"),
        ({"darks": darks(), "flats": flats(900, cfa="bggr")}, "flat 1 is 192x144 bggr"),
        (
            {
                "darks": [shot(0, 1, shot=Shot(iso=100))],
                "flats": [shot(3000, 2, shot=Shot(iso=800))],
            },
            "ISO 800",
        ),
        ({"flats": [shot(3000 * (1 + np.sign(np.sin(9 * X + 7 * Y)) / 2), 0)]}, "show a picture"),
        ({"chart": flats(3000)[0]}, "chart 1: no ColorChecker"),
        ({"darks": isp.RawFrame(np.zeros((8, 8), np.uint16))}, "too small"),
    ],
)
def test_wrong_shots_are_refused(shots, words):
    with pytest.raises(InputError, match=words):
        calibrate(**shots)


def test_nothing_is_refused_and_inputs_are_spared(tmp_path):
    with pytest.raises(SettingError, match="nothing to calibrate"):
        calibrate()
    with pytest.raises(OutputError, match="overwrite"):
        calibrate(darks=darks()).save(tmp_path, spare=[tmp_path / "camera.toml"])
    assert not list(tmp_path.iterdir())


def test_simulated_camera_from_its_dngs_alone(camtwin, tmp_path):
    camera = sensor_sim.Camera.load("phone").resized(320, 240)
    lab.write_shots(camera, tmp_path)
    shots = ["--darks", "darks", "--flats", "flats/*.dng", "--chart", "chart.dng"]
    report = camtwin("calibrate", *shots, "--preset", "realtime", "-o", "twin", "--json").json
    assert json.loads((tmp_path / "twin/report.json").read_text())["values"] == report["values"]
    twin = sensor_sim.Camera.load(tmp_path / "twin/camera.toml")
    errors = lab.recovery_errors(camera, twin, np.load(tmp_path / "twin/shading.npy"))
    assert max(errors.values()) < 0.05, errors
    gray = scenes.load("flat")
    times = [sensor_sim.SimulatedCamera(x, gray).ideal_exposure().seconds for x in (camera, twin)]
    assert times[1] == pytest.approx(times[0], rel=0.2)

    # Under a light that the fit never saw, the twin still sees the colours as the camera does.
    scene = scenes.load("color_checker", illuminant=4000)
    real, simulated = (
        measure.find_chart(sensor_sim.shoot(x, scene)).colors for x in (camera, twin)
    )
    assert simulated / simulated.mean() == pytest.approx(real / real.mean(), rel=0.06, abs=0.02)

    # The tuning restores a frame that has lost everything its file knew.
    tuning = isp.Pipeline.load(tmp_path / "twin/tuning.toml")
    flat = isp.read_raw(tmp_path / "flats/2.dng")
    picture = tuning.process(isp.RawFrame(flat.counts, flat.cfa, 0, flat.white_level)).image
    middle = picture[100:140, 140:180].mean()
    assert picture[:20, :20].mean(axis=(0, 1)) == pytest.approx([middle] * 3, rel=0.03)


def test_twin_reproduces_the_real_photon_transfer(data, tmp_path):
    assert lab.twin_transfer_error(data / "iq/emva1288_ccd12", tmp_path) < 0.05


def test_real_darks_and_flats_agree_with_their_emva_analysis(data):
    def frames(pattern):
        files = sorted((data / "iq/emva1288_ccd12/images").glob(pattern))
        return [isp.RawFrame(read_picture(file), "mono", 0, 4095) for file in files]

    found = measured(calibrate(darks=frames("d_00[01]_*"), flats=frames("b_0?5_*")))
    reference = json.loads((data / "iq/emva1288_ccd12/reference_results.json").read_text())
    assert found["gain_dn_per_e"] == pytest.approx(reference["K"], rel=0.02)
    assert found["read_noise_e"] == pytest.approx(reference["sigma_d"], rel=0.02)
    assert found["defective_pixels"] == 0


def test_twin_of_a_nonlinear_sensor(tmp_path):
    camera = sensor_sim.Camera.load("machine_vision").updated({"sensor.nonlinearity": 0.08})
    descriptor = sensor_sim.write_emva_set(camera, tmp_path)
    twin = calibrate(emva=descriptor).camera
    assert twin.sensor.nonlinearity == pytest.approx(0.08, abs=0.01)
    assert twin.sensor.dn_per_e == pytest.approx(camera.sensor.dn_per_e, rel=0.02)


def test_matrix_beats_libraw_on_patches_left_out(data):
    ours, libraw = lab.held_out_errors(data / "raw/canon_g2_colorchecker.crw")
    assert ours < 0.8 * libraw


def test_four_color_chart_through_the_tuned_pipeline(camtwin, tmp_path):
    camera = sensor_sim.Camera.load("full_frame").resized(320).updated({"color.cfa": "cmyg"})
    chart = sensor_sim.shoot(camera.switched("vignetting", False), scenes.load("color_checker"))
    write_dng(tmp_path / "chart.dng", chart.replace(orientation=6))
    run = camtwin("calibrate", "--chart", "chart.dng", "--preset", "neutral", "-o", "twin")
    assert "assumed" in run.out
    tuned = camtwin("measure", "color", "chart.dng", "--config", "twin/tuning.toml", "--json").json
    assert tuned["mean_delta_e"] < 2


def test_command_usage(camtwin, tmp_path):
    assert camtwin("calibrate", "-o", "twin").status == 2
    assert "holds no RAW" in camtwin("calibrate", "--darks", ".", "-o", "twin").err
    assert "no file matches" in camtwin("calibrate", "--darks", "d*.dng", "-o", "twin").err
    assert "developed pictures" in camtwin("calibrate", "--chart", "a.jpg", "-o", "twin").err
    assert not (tmp_path / "twin").exists()

import json
from dataclasses import replace

import colour
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import scenes
from isp.errors import InputError, SettingError
from isp.metadata import Exposure
from sensor_sim import Camera, shoot
from sensor_sim.sensor.response import Response
from sensor_sim.sensor.sensitivities import read_sensitivities

EVEN = {"W": [[380, 0.5], [1100, 0.5]]}


def level(camera, scene):
    frame = shoot(camera, scene, exposure=Exposure(seconds=0.01), focus=0)
    return frame.counts.mean() - frame.black_level


def lamp(nm=850, watts=1.0, lux=0):
    return scenes.load("flat", lux=lux, infrared_nm=nm, infrared_w_per_m2=watts)


@pytest.mark.parametrize("nm", [850, 940])
def test_a_lamps_electrons_follow_the_camera_equation(bare, nm):
    camera = bare(color__curves=EVEN)
    watts = 0.18 * (10e-6) ** 2 / (4 * camera.lens.f_number**2)
    electrons = 0.5 * 0.01 * watts * nm * 1e-9 / (6.626e-34 * 2.998e8)
    assert level(camera, lamp(nm)) == pytest.approx(electrons, rel=0.005)
    both = level(camera, lamp(nm, lux=100))
    assert both == pytest.approx(electrons + level(camera, lamp(watts=0, lux=100)), rel=0.005)


def test_a_response_past_780_counts_under_tungsten(bare):
    scene, nm = scenes.load("flat", illuminant="A", lux=100), scenes.FULL_WAVELENGTHS_NM
    photons = nm * colour.colorimetry.planck_law(nm * 1e-9, 2856)
    short = level(bare(color__curves={"W": [[380, 0.5], [780, 0.5]]}), scene)
    share = short / level(bare(color__curves=EVEN), scene)
    assert share == pytest.approx(photons[:81].sum() / photons.sum(), rel=0.005)


def test_the_filter_can_be_stated_and_removed(bare):
    assert level(bare(), lamp()) == 0
    assert "blind" in shoot(bare(), lamp()).notes[0]
    clear = level(bare(color__infrared_cut_nm=None), lamp())
    assert clear > 2 * level(bare(color__infrared_cut_nm=None), lamp(940)) > 100
    assert 0.8 * clear < level(bare(color__infrared_pass_nm=850), lamp()) < clear
    assert level(bare(color__curves=EVEN, color__measured_bare=True), lamp()) == 0


def test_a_layers_spectra_may_end_at_780_or_go_on(bare):
    camera, scene = bare(color__curves=EVEN), lamp(940)

    def seen(spectrum):
        layer = replace(scene.layers[0], spectra=np.tile(spectrum / 3, (3, 1)))
        return level(camera, scene.updated({"layers": [layer]})) / level(camera, scene)

    assert seen(np.linspace(0, 0.5, 81)) == pytest.approx(0.5, abs=0.005)
    assert seen(np.where(scenes.FULL_WAVELENGTHS_NM > 800, 0.9, 0.1)) == pytest.approx(
        0.9, abs=0.005
    )


@pytest.mark.parametrize(("version", "sees"), [(1, False), (2, True)])
def test_typical_curves_end_at_780_in_version_1(tmp_path, version, sees):
    file = tmp_path / "open.toml"
    file.write_text(f'format = {version}\n[color]\ninfrared_cut_nm = "none"\n')
    camera = Camera.load(file)
    assert Response(camera.sensor, camera.color).efficiency[:, 81:].any() == sees
    assert camera.to_toml().startswith(f"format = {version}")
    file.write_text(camera.to_toml())
    assert Camera.load(file).model_dump() == camera.model_dump()


def test_measured_sensitivities_give_the_published_white(data, tmp_path):
    tungsten = colour.SDS_ILLUMINANTS["A"][scenes.WAVELENGTHS_NM]
    for source in sorted((data / "sensitivities").glob("*.json")):
        (tmp_path / "measured.json").write_bytes(source.read_bytes())
        (tmp_path / "camera.toml").write_text('[color]\nsensitivities = "measured.json"\n')
        camera = Camera.load(tmp_path / "camera.toml")
        rows = json.loads(source.read_text())["spectral_data"]["data"]["main"]
        white = tungsten @ np.array(list(rows.values()))
        response = Response(camera.sensor, camera.color)
        np.testing.assert_allclose(response.white_balance("A"), white[1] / white, rtol=1e-3)
        assert response.efficiency.max() == pytest.approx(camera.sensor.quantum_efficiency)


@pytest.mark.parametrize(
    "text",
    [
        "400,0,0.1,0.5\n550,0.2,1,0.1\n700,0.4,0,0\n",
        '\ufeff"Wavelength (nm)","Blue","Green","Red",\r\n400,50,10,0,\r\n'
        "550,10,100,20,\r\n700,0,0,40,\r\n,,,,\r\n",
        "sep=;\nMy camera, 2024\nnm;R;G;B\n700;0,4;0;0\n550;0,2;1;0,1\n400;0;0,1;0,5\n",
        "# lambda [um] R G B\n0.4  0 .1 .5\n0.55 0.2 1 0.1\n# note\n0.7 0.4 0 -0.001\n",
        "nm\tR\tGr\tGb\tB\n400\t\t10%\t10%\t50%\n550\t20%\t100%\t100%\t10%\n700\t40%\t0\t0\t0\n",
        'nm,R,G,B\n400,"0,0","0,1","0,5"\n550,"0,2",1,"0,1"\n700,"0,4",0,0\n',
    ],
)
def test_tables_are_read_as_people_save_them(tmp_path, text):
    (tmp_path / "curves.csv").write_bytes(text.encode())
    curves = read_sensitivities(tmp_path / "curves.csv")
    expected = {"R": [0, 0.2, 0.4], "G": [0.1, 1, 0], "B": [0.5, 0.1, 0]}
    for letter, values in expected.items():
        np.testing.assert_allclose(curves[letter], np.transpose([[400, 550, 700], values]))


def test_a_table_of_quantum_efficiency_counts_photons(tmp_path):
    (tmp_path / "qe.csv").write_text("nm,QE (%)\n400,50\n600,50\n800,50\n")
    camera = Camera().updated({"color.cfa": "mono", "color.sensitivities": tmp_path / "qe.csv"})
    np.testing.assert_allclose(Response(camera.sensor, camera.color).efficiency[0, 4:85], 0.6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("hello", "expected rows"),
        ('{"a": 1}', "spectral_data"),
        ("400,1\n500,#N/A\n600,1", "line 2"),
        ("400,1\n500,1\n500,1", "twice"),
        ("10,1\n20,1\n30,1", "nm or µm"),
        ("nm,X,Y,Z\n400,1,1,1\n500,1,1,1\n600,1,1,1", "colours"),
        ("400,1\n500,1\n600,1", "one for each of R, G, B"),
    ],
)
def test_a_bad_table_is_refused_with_the_cause(tmp_path, text, cause):
    (tmp_path / "bad.csv").write_text(text)
    with pytest.raises((InputError, SettingError), match=cause):
        Camera().updated({"color.sensitivities": tmp_path / "bad.csv"})


WORDS = ["400", "550", "700", "0.5", "1e999", "nan", "-1", "0", "R", "QE", '"', "#", *",,;\t \n\n"]


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(WORDS), max_size=40))
def test_any_table_is_read_or_refused(tmp_path_factory, words):
    file = tmp_path_factory.getbasetemp() / "any.csv"
    file.write_text("".join(words) + "\n450,1\n650,1")
    try:
        curves = read_sensitivities(file)
    except InputError as error:
        assert "any.csv" in str(error)
    else:
        assert all(0 <= value <= 1 for points in curves.values() for _, value in points)

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr
from skimage import data as photos

import isp
from camtwin.lab import measure
from isp.color import srgb_encode
from isp.errors import InputError, SettingError
from isp.io import read_picture, write_picture
from isp.metadata import Box


def edge(degrees=5, sigma=1.0, shape=(80, 96), bend=0.0):
    """An edge under Gaussian blur, whose MTF is exp(-2 (π σ f)²)."""
    y, x = np.indices(shape) - np.array(shape)[:, None, None] / 2 + 0.3
    angle = np.radians(degrees)
    distance = x * np.cos(angle) + y * np.sin(angle) + bend * (2 * y / shape[0]) ** 2
    return 0.2 + 0.6 * ndtr(distance / sigma)


def true_mtf50(sigma):
    return np.sqrt(np.log(2) / 2) / (np.pi * sigma)


def test_real_edge_agrees_with_sfrmat3(data, camtwin):
    reference = np.loadtxt(data / "iq/sfr/h_edge_sfrmat3_result.tsv", comments="%")
    frequencies, *wanted = reference[reference[:, 0] <= 0.5].T
    found = camtwin("measure", "mtf", data / "iq/sfr/h_edge.tif", "--json").json
    assert found["mtf50"] == pytest.approx(0.198, rel=0.02)
    for curve, expected in zip(
        [*found["channels"].values(), found["response"]], wanted, strict=True
    ):
        assert np.interp(frequencies, found["frequencies"], curve) == pytest.approx(
            expected, abs=0.02
        )


@settings(max_examples=12)
@given(st.integers(0, 3), st.floats(2, 40), st.sampled_from([-1, 1]), st.floats(0.4, 4))
def test_any_direction_and_polarity(quarter, slant, side, sigma):
    result = measure.mtf(edge(90 * quarter + side * slant, sigma))
    assert result.degrees == pytest.approx(slant, abs=0.05)
    assert result.direction == ("vertical", "horizontal")[quarter % 2]
    expected = np.exp(-2 * (np.pi * sigma * result.frequencies[:251]) ** 2)
    assert result.response[:251] == pytest.approx(expected, abs=0.005)


def test_pixel_aperture_gives_a_sinc():
    fine = edge(5, 1e-3, (640, 640))
    result = measure.mtf(fine.reshape(40, 16, 40, 16).mean(axis=(1, 3)))
    assert result.at_nyquist == pytest.approx(2 / np.pi, abs=0.01)


def test_an_aliased_edge_still_has_an_mtf50():
    result = measure.mtf(edge(sigma=0.16))
    assert result.mtf50 == pytest.approx(true_mtf50(0.16), rel=0.03)
    assert "above Nyquist" in result.notes[0]


def test_distortion_and_noise_do_not_bias_it():
    noise = np.random.default_rng(0).normal(0, 0.02, (6, 160, 96))
    found = [measure.mtf(edge(shape=(160, 96), bend=2) + sample).mtf50 for sample in noise]
    assert np.mean(found) == pytest.approx(true_mtf50(1), rel=0.02)


@pytest.mark.parametrize(
    ("cfa", "orientation"), [("grbg", 1), ("xtrans", 6), ("cmyg", 7), ("mono", 3)]
)
def test_raw_is_measured_without_demosaicing(cfa, orientation):
    colors = isp.RawFrame(edge(), cfa).cfa.color_map((81, 97))
    counts = 64 + 900 * edge(sigma=0.6, shape=(81, 97)) * np.array([0.5, 1, 0.7, 0.8])[colors]
    result = measure.mtf(isp.RawFrame(counts, cfa, 64, 1023, orientation=orientation))
    assert result.mtf50 == pytest.approx(true_mtf50(0.6), rel=0.01)
    assert result.direction == ("horizontal" if orientation > 4 else "vertical")


def test_edge_under_strong_vignetting():
    y, x = np.indices((360, 480)) - np.array([180, 240])[:, None, None]
    light = 1 / (1 + 0.7 * (x**2 + y**2) / 300**2) ** 2
    result = measure.mtf(edge(shape=(360, 480)) * light)
    assert result.mtf50 == pytest.approx(true_mtf50(1), rel=0.02)


def test_edge_is_found_among_other_things():
    picture = np.tile(photos.grass() / 255, (1, 2))
    picture[300:440, 620:760] = edge(97, 1.2, (140, 140))
    result = measure.mtf(picture)
    assert result.mtf50 == pytest.approx(true_mtf50(1.2), rel=0.02)
    assert measure.mtf(picture, roi=result.roi).mtf50 == result.mtf50


def test_slanted_square_of_a_real_chart_is_found(data):
    result = measure.mtf(isp.read_raw(data / "headerless/openisp_chart_1920x1080_10bit_rggb.raw"))
    assert 4 < result.degrees < 8
    assert abs(result.roi.top - 540) < 150
    assert abs(result.roi.left - 960) < 150


@pytest.mark.parametrize(
    "picture",
    [
        np.full((64, 64), 0.5),
        np.random.default_rng(0).random((64, 64)),
        edge(0),
        edge(sigma=100),
        edge()[:8],
        photos.gravel()[:200, :200],
    ],
    ids=["flat", "noise", "unslanted", "ramp", "tiny", "texture"],
)
def test_no_edge_is_refused(picture):
    with pytest.raises(InputError, match="no slanted edge"):
        measure.mtf(picture)


def test_clipping_is_noted_and_a_roi_must_fit():
    assert "clipped" in measure.mtf(np.minimum(1.5 * edge(), 1)).notes[0]
    with pytest.raises(SettingError, match="90,0,20,20"):
        measure.mtf(edge(), roi=Box(0, 90, 20, 20))


def test_command_decodes_plots_and_spares_its_input(camtwin, tmp_path):
    write_picture(tmp_path / "e.png", np.rint(srgb_encode(edge()) * 65535).astype(np.uint16))
    options = ["--encoding", "srgb", "--roi", "20,10,60,60", "--plot", "mtf.png", "--json"]
    found = camtwin("measure", "mtf", "e.png", *options).json
    assert found["mtf50"] == pytest.approx(true_mtf50(1), rel=0.005)
    assert found["roi"] == [20, 10, 60, 60]
    assert read_picture(tmp_path / "mtf.png").std() > 10
    assert "overwrite" in camtwin("measure", "mtf", "e.png", "--plot", "e.png").err
    assert camtwin("measure", "mtf", "e.png", "--roi", "1,2").status == 2
    assert "e.png: no slanted" in camtwin("measure", "mtf", "e.png", "--roi", "0,0,.3,1").err

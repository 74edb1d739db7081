import colour
import numpy as np
import pytest

import scenes
from isp.errors import SettingError
from scenes import spectra

WHITE = np.ones_like(scenes.WAVELENGTHS_NM)


def chromaticity(illuminant):
    xyz = spectra.to_xyz(WHITE, illuminant)
    assert xyz[1] == pytest.approx(1)
    return xyz[:2] / xyz.sum()


@pytest.mark.parametrize(
    ("illuminant", "expected"),
    [
        ("D65", (0.3127, 0.3290)),
        (6504, (0.3127, 0.3290)),
        ("7504 K", (0.2990, 0.3149)),
        ("Tungsten", (0.4476, 0.4074)),
        (2856.0, (0.4476, 0.4074)),
        ("f2", (0.3721, 0.3751)),
        ("led_b3", (0.3756, 0.3723)),
    ],
)
def test_illuminants_have_the_cies_chromaticity(illuminant, expected):
    assert chromaticity(illuminant) == pytest.approx(expected, abs=3e-4)


def test_every_named_illuminant_differs_in_color_from_black():
    assert all(chromaticity(name).min() > 0.25 for name in scenes.ILLUMINANTS)


@pytest.mark.parametrize("value", ["tungstn", 500, "nan", -3000, True])
def test_an_unknown_illuminant_is_refused(value):
    with pytest.raises(SettingError, match=r"scene\.illuminant"):
        scenes.load("flat", illuminant=value)


def test_the_chart_has_babelcolors_published_colors():
    published = colour.CCS_COLOURCHECKERS["BabelColor Average"]
    xyz = spectra.to_xyz(spectra.table("color_checker"), "D50")
    np.testing.assert_allclose(xyz, colour.xyY_to_XYZ(list(published.data.values())), atol=4e-3)


def test_lifted_spectra_are_reflectances_that_give_their_color_back():
    basis = spectra.table("srgb_basis")
    assert basis.min() >= 0
    np.testing.assert_allclose(basis.sum(axis=0), 1)
    np.testing.assert_allclose(spectra.to_srgb(basis), np.eye(3), atol=2e-3)


def test_a_damaged_cache_is_made_again(tmp_path, monkeypatch):
    monkeypatch.setattr(spectra, "cache_folder", lambda: tmp_path)
    made = spectra._tables.__wrapped__()
    (file,) = tmp_path.iterdir()
    whole = file.read_bytes()
    file.write_bytes(whole[:1000])
    np.testing.assert_array_equal(spectra._tables.__wrapped__()["A"], made["A"])
    assert file.stat().st_size == len(whole)

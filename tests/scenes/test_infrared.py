import colour
import numpy as np
import pytest

import scenes
from isp.errors import SettingError
from scenes.infrared import extended, light_watts
from scenes.spectra import illuminant_watts, table

NM = scenes.FULL_WAVELENGTHS_NM


def test_the_released_grid_is_the_start_of_the_full_one():
    np.testing.assert_array_equal(scenes.WAVELENGTHS_NM, np.linspace(380, 780, 81))
    np.testing.assert_array_equal(NM, np.linspace(380, 1100, 145))


@pytest.mark.parametrize(("light", "kelvin"), [("A", 2856), ("halogen", 3200), (2000.0, 2000)])
def test_hot_lamps_follow_plancks_law(light, kelvin):
    ratio = light_watts(light) / colour.colorimetry.planck_law(NM * 1e-9, kelvin)
    np.testing.assert_allclose(ratio / ratio[0], 1, atol=2e-3)


@pytest.mark.parametrize("light", scenes.ILLUMINANTS)
def test_every_illuminant_keeps_its_visible_part_and_goes_on_without_a_step(light):
    watts = light_watts(light)
    np.testing.assert_array_equal(watts[:81], illuminant_watts(light))
    assert 0.8 * watts[80] <= watts[81] <= 1.05 * watts[80]


def test_daylight_has_the_water_band_and_leds_have_no_infrared():
    daylight = dict(zip(NM, light_watts("D65"), strict=True))
    assert daylight[940] < 0.5 * daylight[1000] < 0.5 * daylight[850]
    assert light_watts("led")[81:].sum() < 0.01 * light_watts("led").sum()


@pytest.mark.parametrize("nm", [850, 940])
def test_a_lamp_adds_its_watts_to_the_visible_light(nm):
    scene = scenes.load("flat", lux=30, illuminant="A", infrared_nm=nm, infrared_w_per_m2=0.25)
    lamp = scene.level * light_watts(scene.light) - 30 * light_watts("A")
    assert lamp.sum() == pytest.approx(0.25)
    assert lamp @ NM / lamp.sum() == pytest.approx(nm)


def test_a_picture_reflects_about_its_mean_in_the_infrared():
    np.testing.assert_allclose(extended(table("srgb_basis"))[:, -1], 1 / 3, atol=0.02)


def test_mistakes_are_explained():
    with pytest.raises(SettingError, match="infrared_w_per_m2"):
        scenes.load("flat", illuminant="850nm")
    with pytest.raises(SettingError, match="81 or 145"):
        scenes.Layer(lambda view, palette: palette, 1.0, spectra=np.ones((2, 31)))

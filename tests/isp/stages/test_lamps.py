"""Pure and clipped colours keep their hue, judged in Oklab."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isp import Cfa, Pipeline, RawFrame
from isp.stages.gamut import Gamut
from isp.stages.highlights import Highlights
from isp.stages.white_balance import WhiteBalance

pytestmark = pytest.mark.kernels

TO_CONES = [[0.4122, 0.5363, 0.0514], [0.2119, 0.6807, 0.1074], [0.0883, 0.2817, 0.6300]]
TO_OPPONENTS = [[1.9780, -2.4286, 0.4506], [0.0259, 0.7828, -0.8087]]


def hue(linear):
    a, b = np.moveaxis(np.cbrt(linear @ np.transpose(TO_CONES)) @ np.transpose(TO_OPPONENTS), -1, 0)
    return np.degrees(np.arctan2(b, a))


def mapped(colors):
    frame = RawFrame(np.float32(np.tile(colors, (4, 1, 1))) + 1, "rgb", 1, 2)
    pipeline = Pipeline(["levels", "demosaic", Gamut(white=1)])
    return pipeline.process(frame, dtype="float32").image[0]


@pytest.mark.parametrize("color", [(0.02, 0.02, 1), (1, 0.02, 0.02), (0.02, 1, 0.1)])
def test_a_brightening_lamp_pales_without_steps_and_keeps_its_hue(color):
    ramp = np.geomspace(0.2, 16, 400)[:, None] * color
    shown = mapped(ramp)
    assert shown.min() >= 0 and shown.max() <= 1.0001
    assert np.abs(np.diff(shown, axis=0)).max() < 0.02
    assert shown[-1].min() > 0.6
    assert np.abs(hue(shown) - hue(np.array(color))).max() < 12


@given(st.lists(st.floats(0.1, 1), min_size=3, max_size=3))
def test_colours_inside_the_gamut_stay_as_they_are(color):
    np.testing.assert_allclose(mapped(np.tile(color, (8, 1)))[3], color, atol=1e-6)


def recovered(scene, cfa, **settings):
    gains = np.array([2.0, 1.0, 1.5])
    frame = RawFrame(np.float32(Cfa.parse(cfa).sample(scene / gains).clip(0, 1)), cfa, 0, 1)
    stages = ["levels", WhiteBalance(gains=tuple(gains), clip=False), Highlights(**settings)]
    return next(Pipeline([*stages, "demosaic"]).taps(frame, ["highlights"])).data


@pytest.mark.parametrize("cfa", ["rggb", "grbg", "gbrg", "bggr"])
def test_clipped_green_of_a_grey_ramp_is_rebuilt_from_red_and_blue(cfa):
    scene = np.linspace(0.2, 1.45, 200)[:, None] * np.ones((64, 1, 3))
    result = recovered(scene, cfa)
    np.testing.assert_allclose(result[2:-2, 2:-2], scene[2:-2, 2:-2, 1], atol=0.01)


def test_a_clipped_blue_lamp_is_rebuilt_by_its_share_nearby():
    scene = np.geomspace(0.1, 3.5, 256)[:, None] * np.ones((256, 1, 1)) * (0.1, 0.2, 1)
    truth = scene[1::2, 1::2, 2][8:-8, -12]
    assert truth.min() > 2.4
    plain, kept = (recovered(scene, "rggb", keep_hue=flag)[1::2, 1::2] for flag in (False, True))
    np.testing.assert_allclose(plain[8:-8, -12], 1.5, rtol=0.01)
    np.testing.assert_allclose(kept[8:-8, -12], truth, rtol=0.15)

"""A DNG profile's gain, against a plain version of the specification's formula."""

import numpy as np
import pytest
from scipy import ndimage

from isp import Pipeline
from isp.color import D65_WHITE, SRGB_TO_XYZ, adaptation
from isp.metadata import GainTable

PROPHOTO_TO_XYZ = np.array([[0.7977, 0.1352, 0.0313], [0.288, 0.7119, 0.0001], [0, 0, 0.8249]])


def plain_gains(image, table):
    to_d50 = adaptation(D65_WHITE, PROPHOTO_TO_XYZ.sum(axis=1))
    wide = image @ np.linalg.solve(PROPHOTO_TO_XYZ, to_d50 @ SRGB_TO_XYZ).T
    inputs = np.dstack([wide, wide.min(axis=2), wide.max(axis=2)]) @ table.weights
    places = (np.indices(inputs.shape).T + 0.5) / inputs.shape
    down, across = ((places - table.origin) / table.spacing).T
    entries = inputs.clip(0, 1) ** table.gamma * table.gains.shape[2]
    return ndimage.map_coordinates(table.gains, [down, across, entries], order=1, mode="nearest")


@pytest.mark.parametrize("shape", [(4, 5, 9), (1, 1, 1), (1, 3, 2)])
@pytest.mark.parametrize("gamma", [1, 0.5])
def test_the_table_matches_numpy(on_rgb, shape, gamma):
    rng = np.random.default_rng(0)
    image = rng.uniform(-0.02, 0.5, (70, 1100, 3))
    gains = rng.uniform(0.5, 1, shape)
    table = GainTable(gains, (0.1, -0.05), (0.25, 0.2), (0.2, 0.3, 0.1, 0.15, 0.25), gamma)
    frame = {"gain_table": table, "baseline_stops": 1.0, "baseline_offset_stops": 0.5}
    expected = image * 2**0.5 * plain_gains(image * 2**1.5, table)[..., None]
    result = on_rgb(image, frame=frame, profile_gain={})
    np.testing.assert_allclose(result.clip(0), expected.clip(0), atol=3e-4)
    # Wherever it stands, the table sees the maker's exposure and not the user's.
    result = on_rgb(image, frame=frame, exposure={"stops": -2}, profile_gain={})
    np.testing.assert_allclose(result.clip(0), expected.clip(0) / 2, atol=3e-4)


def uniform(gain):
    return GainTable(np.full((2, 2, 2), gain), (0, 0), (1, 1), (0.2,) * 5)


def test_each_part_has_its_switch(on_rgb):
    image = np.full((8, 8, 3), 0.1)
    frame = {"gain_table": uniform(3.0), "baseline_offset_stops": 1.0}
    for settings, gain in [({}, 6), ({"offset": False}, 3), ({"table": False}, 2)]:
        assert on_rgb(image, frame=frame, profile_gain=settings) == pytest.approx(image * gain)


@pytest.mark.parametrize("profile", [{"gain_table": uniform(4.0)}, {"baseline_offset_stops": 2.0}])
def test_photo_takes_either_like_a_baseline_exposure(mosaic, texture, profile):
    dark, photo = np.dstack([texture / 8] * 3), Pipeline.preset("photo")
    expected = photo.process(mosaic(dark).replace(baseline_stops=2.0)).image.astype(int)
    result = photo.process(mosaic(dark).replace(baseline_stops=0.0, **profile)).image
    assert np.abs(result - expected).max() <= 1

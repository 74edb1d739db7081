import numpy as np
import pytest
from scipy import ndimage

from isp import Cfa, Pipeline, RawFrame
from isp.metadata import NoiseProfile
from isp.stages.denoise import Denoise

pytestmark = pytest.mark.kernels

SHOT, READ, GRAIN = 1e-3, 1e-5, 0.2


def plain_nonlocal_means(image, cfa, radius):
    even = 2 * image / (np.sqrt(SHOT * image.clip(0) + READ) + np.sqrt(READ))
    changes, totals = np.zeros_like(image), 0.6
    for shift in np.ndindex(2 * radius + 1, 2 * radius + 1):
        shift = np.subtract(shift, radius)
        if 0 < shift @ shift <= (radius + 1) ** 2 and cfa.shifted(*shift) == cfa:
            distance = 25 * ndimage.uniform_filter((np.roll(even, shift, (0, 1)) - even) ** 2, 5)
            weight = np.clip(1.4 - distance / 100, 0, 1) ** 3
            changes += weight * (np.roll(image, shift, (0, 1)) - image)
            totals += weight
    return image + (1 - GRAIN) * changes / totals


# The second has an odd number of pairs of shifts.
@pytest.mark.parametrize(("pattern", "radius"), [("cmyg", 4), ("rgb/rgb", 4), ("cmyg", 7)])
@pytest.mark.parametrize("strip_rows", [2, 50, None])
def test_it_matches_numpy_across_its_bands(pattern, radius, strip_rows):
    random, cfa = np.random.default_rng(0), Cfa.parse(pattern)
    scene = np.kron(random.uniform(0, 1, (13, 6)) ** 2, np.ones((11, 11)))
    image = random.normal(scene, np.sqrt(SHOT * scene + READ))
    noise = NoiseProfile((SHOT,) * len(cfa.colors), (READ,) * len(cfa.colors))
    frame = RawFrame(image, cfa, noise=noise)
    pipeline = Pipeline([Denoise(radius=radius, grain=GRAIN), "demosaic"])
    (tap,) = pipeline.taps(frame, ["denoise"])
    expected = plain_nonlocal_means(image, cfa, radius)
    np.testing.assert_allclose(tap.data[10:-10, 10:-10], expected[10:-10, 10:-10], atol=1e-5)
    whole = pipeline.process(frame, dtype="float32", strip_rows=len(image)).image
    cut = pipeline.process(frame, dtype="float32", strip_rows=strip_rows).image
    np.testing.assert_array_equal(cut, whole)

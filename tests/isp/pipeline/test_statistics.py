import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from skimage import data

from isp import Cfa, RawFrame
from isp.color import srgb_decode
from isp.pipeline.noise import estimate_noise
from isp.pipeline.statistics import thumbnail

pytestmark = pytest.mark.kernels


@pytest.mark.parametrize(("cfa", "tolerance"), [("grbg", 0.2), ("rgb", 0.2), ("xtrans", 0.3)])
@pytest.mark.parametrize("electrons", [150, 2000])
def test_noise_is_estimated_through_a_photograph(cfa, tolerance, electrons):
    random = np.random.default_rng(1)
    scene = gaussian_filter(
        np.kron(srgb_decode(data.coffee() / 255), np.ones((3, 3, 1))), (3, 3, 0)
    )
    signal = Cfa.parse(cfa).sample(0.8 * scene)
    values = (random.poisson(signal * electrons) + random.normal(0, 3, signal.shape)) / electrons
    noise = estimate_noise(RawFrame(values * 3000 + 1000, cfa, 1000, 4000))
    for level in (0.03, 0.3):
        true_sigma = np.sqrt(level / electrons + 9 / electrons**2)
        assert np.sqrt(noise.shot[0] * level + noise.read[0]) == pytest.approx(
            true_sigma, rel=tolerance
        )


@pytest.mark.parametrize("cfa", ["bggr", "xtrans", "cmyg", "rgb", "mono"])
def test_the_thumbnail_holds_each_colours_level(cfa):
    pattern = Cfa.parse(cfa)
    levels = np.linspace(0.2, 0.8, len(pattern.colors))
    blacks = 10.0 * np.arange(1, levels.size + 1)
    scene = np.ones((301, 403, 1)) * levels * (np.arange(403) >= 200)[:, None]
    picture = thumbnail(RawFrame(pattern.sample(blacks + scene * (900 - blacks)), cfa, blacks, 900))
    half = picture.shape[1] // 2
    np.testing.assert_allclose(picture[:, : half - 2], 0, atol=1e-5)
    np.testing.assert_allclose(picture[:, half + 2 :] / levels, 1, atol=1e-5)

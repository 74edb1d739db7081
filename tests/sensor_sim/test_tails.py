import numpy as np
import pytest
from scipy import stats

import scenes
from isp import Exposure
from sensor_sim import Camera, shoot


@pytest.mark.parametrize("shape", [-0.2, 0.0, 0.14])
def test_dark_frames_follow_tukeys_lambda(shape):
    noise = {"noise.read_e": 20, "noise.read_tukey_lambda": shape}
    levels = {"sensor.bits": 16, "sensor.black_level_dn": 20000}
    camera = Camera.load("ideal").resized(160, 120).updated(noise | levels)
    dark = scenes.from_picture(np.zeros((4, 4)))
    frame = shoot(camera, dark, exposure=Exposure(seconds=0.01))
    sigmas = (frame.counts.ravel() - 20000.0) / (20 * camera.sensor.dn_per_e)
    peer = stats.tukeylambda(shape)
    chances = [0.005, 0.1, 0.3, 0.7, 0.9, 0.995]
    assert np.quantile(sigmas, chances) == pytest.approx(peer.ppf(chances) / peer.std(), rel=0.08)

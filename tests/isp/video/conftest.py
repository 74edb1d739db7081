import numpy as np
import pytest
from skimage import data

from isp import RawFrame
from isp.metadata import NoiseProfile

BLACK, WHITE = 256, 4095


@pytest.fixture(scope="session")
def light():
    """Two linear RGB scenes."""
    return {
        "cat": (data.chelsea()[::2, ::2][:128, :224] / 255) ** 2.2 * 0.6,
        "coffee": (data.coffee()[::2, ::2][:128, :224] / 255) ** 2.2 * 0.6,
    }


@pytest.fixture(scope="session")
def expose():
    """Sample linear RGB through an RGGB sensor with Poisson and read noise, in plain NumPy."""

    def make(image, seed=0, full_well=20000, **fields):
        random = np.random.default_rng(seed)
        rows, columns = np.indices(image.shape[:2])
        signal = (image / (2.0, 1.0, 1.5))[rows, columns, rows % 2 + columns % 2]
        electrons = random.poisson(signal * full_well) + random.normal(0, 2, signal.shape)
        counts = (electrons / full_well * (WHITE - BLACK) + BLACK).round().clip(0, WHITE)
        noise = NoiseProfile((1 / full_well,) * 3, (4 / full_well**2,) * 3)
        fields = {"white_balance": (2.0, 1.0, 1.5), "noise": noise} | fields
        return RawFrame(counts.astype(np.uint16), "rggb", BLACK, WHITE, **fields)

    return make

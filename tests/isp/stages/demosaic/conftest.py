import numpy as np
import pytest
from skimage import data


@pytest.fixture(scope="session")
def photograph():
    """A detailed, colourful picture in 0..1."""
    return (data.stereo_motorcycle()[0][150:270, 300:444] / 255).astype(np.float32)


@pytest.fixture(scope="session")
def cpsnr():
    def measure(picture, truth, border=10):
        inner = (slice(border, -border or None),) * 2
        return -10 * np.log10(np.mean((np.clip(picture, 0, 1) - truth)[inner] ** 2))

    return measure

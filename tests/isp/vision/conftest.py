import numpy as np
import pytest
from skimage import data as photographs


@pytest.fixture(scope="session")
def photo():
    """A grey uint8 photograph, 96×128."""
    return photographs.camera()[60:252:2, 140:396:2].copy()


@pytest.fixture(scope="session")
def unit(photo):
    """The same as float32, with enough noise that no two values tie."""
    noise = np.random.default_rng(0).normal(0, 0.01, photo.shape)
    return np.clip(photo / 300 + 0.07 + noise, 0, 1).astype(np.float32)


@pytest.fixture(scope="session")
def color():
    return photographs.astronaut()[40:232:2, 100:356:2].copy()


@pytest.fixture(scope="session")
def disc():
    """Make the mask of a disc."""

    def make(row=32, column=40, radius=18, shape=(64, 80)):
        rows, columns = np.indices(shape)
        return np.hypot(rows - row, columns - column) <= radius

    return make


@pytest.fixture(scope="session")
def noisy():
    """Add seeded Gaussian noise."""
    return lambda image, deviation: (
        image + np.random.default_rng(1).normal(0, deviation, image.shape)
    )

import numpy as np
import pytest

from sensor_sim import Camera


@pytest.fixture(scope="session")
def bare():
    """Build a small monochrome camera with no effects but the named ones; a DN is an electron."""
    base = Camera().updated(
        {
            "sensor.columns": 96,
            "sensor.rows": 64,
            "sensor.pixel_pitch_um": 10,
            "sensor.bits": 16,
            "sensor.black_level_dn": 1000,
            "sensor.full_well_e": 60_000,
            "sensor.gain_dn_per_e": 1,
            "lens.narrowest_f_number": 64,
            "color.cfa": "mono",
        }
    )

    def build(*effects, **settings):
        dotted = {key.replace("__", "."): value for key, value in settings.items()}
        return base.only(*effects).updated(dotted)

    return build


@pytest.fixture(scope="session")
def electrons():
    return lambda frame: frame.counts.astype(float) - frame.black_level


@pytest.fixture(scope="session")
def moments():
    """Give a picture's centroid and its variance about it, each as (row, column)."""

    def measure(picture):
        weights = picture / picture.sum(dtype=float)
        grid = np.indices(picture.shape)
        center = (grid * weights).sum(axis=(1, 2))
        return center, ((grid - center[:, None, None]) ** 2 * weights).sum(axis=(1, 2))

    return measure

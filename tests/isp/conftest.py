import numpy as np
import pytest
from skimage import data as photographs

from isp import Cfa, Pipeline, RawFrame
from isp.metadata import NoiseProfile
from isp.pipeline.configuration import make_entry

BLACK, WHITE = 256, 4095


@pytest.fixture(scope="session")
def pipeline_of():
    """Build a pipeline from `name=settings` keywords, in their order."""
    return lambda **stages: Pipeline([make_entry(*item) for item in stages.items()])


@pytest.fixture(scope="session")
def on_mosaic(pipeline_of):
    """Run mosaic stages on a frame, and return the values after the last."""

    def run(frame, **stages):
        return next(pipeline_of(**stages, demosaic={}).taps(frame, [list(stages)[-1]])).data

    return run


@pytest.fixture(scope="session")
def on_rgb(pipeline_of):
    """Run stages on an RGB array; `display=True` gives it to them as display values."""

    def run(image, display=False, frame=None, **stages):
        before = {"demosaic": {}} | ({"gamma": {"curve": "linear"}} if display else {})
        source = RawFrame(np.asarray(image, np.float32), "rgb", **(frame or {}))
        return pipeline_of(**before, **stages).process(source, dtype="float32").image

    return run


@pytest.fixture(scope="session")
def texture():
    """A grey photograph in 0..1."""
    return photographs.camera()[60:252, 160:352].astype(np.float32) / 255


@pytest.fixture(scope="session")
def mosaic():
    """Make a 12-bit frame of a linear (rows, columns, colours) picture, with noise if asked."""

    def make(picture, cfa="rggb", seed=None, **metadata):
        values = Cfa.parse(cfa).sample(np.asarray(picture, float))
        if seed is not None:
            sigma = np.sqrt(1e-3 * values + 1e-5)
            values = values + sigma * np.random.default_rng(seed).normal(size=values.shape)
            metadata.setdefault("noise", NoiseProfile((1e-3,) * 3, (1e-5,) * 3))
        counts = np.rint(values * 3839 + 256).clip(0, 4095).astype(np.uint16)
        return RawFrame(counts, cfa, 256, 4095, **metadata)

    return make


@pytest.fixture(scope="session")
def light():
    """Two linear RGB scenes."""
    return {
        "cat": (photographs.chelsea()[::2, ::2][:128, :224] / 255) ** 2.2 * 0.6,
        "coffee": (photographs.coffee()[::2, ::2][:128, :224] / 255) ** 2.2 * 0.6,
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

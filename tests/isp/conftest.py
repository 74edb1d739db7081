import numpy as np
import pytest

from isp import Pipeline, RawFrame
from isp.pipeline.configuration import make_entry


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

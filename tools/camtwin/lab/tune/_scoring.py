"""Scoring and timing a pipeline on simulated captures."""

import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from camtwin.lab import measure
from camtwin.lab.captures import Case, Rig
from camtwin.lab.jobs import explain
from isp import Pipeline, RawFrame
from isp.cfa import repeat_tile
from isp.engine.threads import thread_count
from isp.errors import SettingError, unknown_name
from isp.settings.parameters import normal_key
from isp.settings.plugins import is_plugin, load_plugin

# With the sign that makes more better.
METRICS = {"psnr": 1, "ssim": 1, "delta_e": -1}
# The stages that choose a rendering, as against those that undo what the camera did.
_LOOK = ("exposure", "local_tone", "tone", "gamma", "color", "crop", "scale", "orient")
_BORDER = 8
_HIGHEST_DB = 100.0
_TIMED_SHAPE = (1080, 1920)


@dataclass(frozen=True)
class Sample:
    """A frame, and the picture that a perfect camera would have given."""

    scene: str
    frame: RawFrame
    target: np.ndarray


@dataclass(frozen=True)
class Scorer:
    """A metric of a picture against its target."""

    name: str
    sign: int
    function: Callable[[np.ndarray, np.ndarray], float]

    @classmethod
    def named(cls, name: str) -> "Scorer":
        """Find a built-in metric, or load the user's own."""
        if is_plugin(name):
            return cls(name, 1, _guarded(name, load_plugin(name)))
        key = normal_key(name)
        if key not in METRICS:
            raise unknown_name("metric", name, METRICS)
        function = getattr(measure, key)
        return cls(
            key, METRICS[key], lambda *pair: min(function(*pair, border=_BORDER), _HIGHEST_DB)
        )

    def scores(self, pipeline: Pipeline, samples: Sequence[Sample]) -> list[float]:
        """Develop and score every sample, on all cores."""

        def score(sample: Sample) -> float:
            image = pipeline.process(sample.frame, dtype="float32", threads=1).image
            if image.shape != sample.target.shape:
                raise SettingError("a parameter that changes the picture's size cannot be tuned")
            return self.function(np.clip(image, 0, 1), sample.target)

        with ThreadPoolExecutor(thread_count()) as pool:
            return list(pool.map(score, samples))


def _guarded(name: str, function: Callable[..., float]) -> Callable[..., float]:
    def call(image: np.ndarray, target: np.ndarray) -> float:
        try:
            value = float(function(image, target.copy()))
        except Exception as error:
            raise SettingError(f"the metric {name} failed: {explain(error)}") from error
        if not math.isfinite(value):
            raise SettingError(f"the metric {name} returned {value}")
        return value

    return call


def make_sample(rig: Rig, case: Case, start: Pipeline) -> Sample:
    """Shoot a case. Its target is the sharp, noise-free scene in the starting pipeline's look."""
    capture = rig.capture(case)
    is_gray = len(capture.frame.cfa.colors) == 1
    scene = capture.truth.camera_image.repeat(3, axis=2) if is_gray else capture.truth.image
    scene = scene * 2 ** (capture.frame.baseline_stops or 0)
    perfect = RawFrame(np.clip(scene, 0, 1), "rgb", baseline_stops=0.0)
    look = Pipeline(["demosaic", *(stage for stage in start.stages if stage.name in _LOOK)])
    target = look.process(perfect, dtype="float32").image
    return Sample(case.scene, capture.frame, np.clip(target, 0, 1))


def full_hd_frame(frame: RawFrame) -> RawFrame:
    """Tile a frame to 1920×1080, since a small one's time is mostly overhead."""
    rows, columns = (count - count % 12 for count in frame.shape)
    planes = np.moveaxis(np.atleast_3d(frame.counts[:rows, :columns]), 2, 0)
    counts = np.stack([repeat_tile(plane, _TIMED_SHAPE) for plane in planes], axis=-1).squeeze()
    return frame.replace(
        counts=counts, masked_rows=None, masked_columns=None, crop=None, phase=None
    )


def milliseconds(pipeline: Pipeline, frame: RawFrame) -> float:
    """Return the best of three runs, the first of which may compile."""
    times = []
    for _ in range(3):
        started = time.perf_counter()
        pipeline.process(frame)
        times.append(time.perf_counter() - started)
    return 1000 * min(times)

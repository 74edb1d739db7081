"""Scoring and timing a pipeline on simulated captures."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from camtwin.lab import measure
from camtwin.lab.jobs import explain
from camtwin.lab.models import ModelScore
from camtwin.lab.tune._samples import Sample
from isp import Pipeline, RawFrame
from isp.cfa import repeat_tile
from isp.color import unit_float
from isp.engine.threads import thread_count
from isp.errors import SettingError, unknown_name
from isp.settings.parameters import normal_key
from isp.settings.plugins import is_plugin, load_plugin

# With the sign that makes more better.
METRICS = {"psnr": 1, "ssim": 1, "delta_e": -1}
_BORDER = 8
_HIGHEST_DB = 100.0
_TIMED_SHAPE = (1080, 1920)
# Few models are safe to call from two threads.
_model_lock = threading.Lock()


@dataclass(frozen=True)
class Scorer:
    """A metric of pictures, against their targets or through a model."""

    name: str
    sign: int
    function: Callable[[np.ndarray, np.ndarray], float] | ModelScore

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

    def outcomes(self, pipeline: Pipeline, samples: Sequence[Sample]) -> list[Any]:
        """Develop every sample on all cores. Give its score, or a model's answer and the label."""
        function = self.function

        def outcome(sample: Sample) -> Any:
            if not isinstance(function, ModelScore):
                return function(_developed(pipeline, sample, "float32"), sample.target)
            image = unit_float(_developed(pipeline, sample, "uint8"))
            with _model_lock:
                return function.predict(image), function.label(sample.scene)

        with ThreadPoolExecutor(thread_count()) as pool:
            return list(pool.map(outcome, samples))

    def pooled(self, outcomes: Sequence[Any]) -> float:
        """Return the metric of these samples."""
        if isinstance(self.function, ModelScore):
            return self.function.score(*zip(*outcomes, strict=True))
        return float(np.mean(outcomes))

    @property
    def is_mean(self) -> bool:
        """Whether a single picture has a score."""
        return not (isinstance(self.function, ModelScore) and self.function.is_pooled)


def _developed(pipeline: Pipeline, sample: Sample, dtype: str) -> np.ndarray:
    image = pipeline.process(sample.frame, dtype=dtype, threads=1).image
    if image.shape != sample.target.shape:
        raise SettingError("a parameter that changes the picture's size cannot be tuned")
    return np.clip(image, 0, 1) if dtype == "float32" else image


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

"""A model, its labels, and the metric that compares the two."""

import copy
import inspect
import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from camtwin.idle_settings import no_effect
from camtwin.lab.captures import Rig, plugin_files
from camtwin.lab.jobs import explain
from camtwin.lab.models import barcodes
from camtwin.lab.models._boxes import check_boxes, mean_average_precision
from camtwin.lab.models._labels import label_of
from isp.errors import InputError, SettingError, unknown_name
from isp.settings.parameters import normal_key
from isp.settings.paths import located
from isp.settings.plugins import is_plugin, load_plugin
from isp.settings.registry import parameter_model
from isp.settings.specs import parse_spec

_METRICS = ("accuracy", "map")


@dataclass(frozen=True)
class ModelScore:
    """How well a model does on developed pictures; more is better. It can go to any process."""

    model: str
    """`barcodes`, or `file.py:name` of a function of an 8-bit RGB picture."""
    metric: str
    """`accuracy`, `map`, or `file.py:name` of (prediction, label) or (predictions, labels)."""
    labels: Path | None
    home: Path
    """The folder that relative paths start from."""

    @classmethod
    def of(cls, model: str, metric: str | None, labels: Path | None, home: Path) -> "ModelScore":
        """Take the names as a user types them. The metric is `accuracy` unless one is given."""
        model, metric = (
            name if is_plugin(name) else normal_key(name) for name in (model, metric or "accuracy")
        )
        if not is_plugin(model) and model != barcodes.NAME:
            raise unknown_name("model (or file.py:name)", model, [barcodes.NAME])
        if not is_plugin(metric) and metric not in _METRICS:
            raise unknown_name("metric of a model (or file.py:name)", metric, _METRICS)
        return cls(model, metric, labels, home)

    @property
    def files(self) -> list[Path]:
        """The files that it reads."""
        own = [*plugin_files([self.model, self.metric]), *filter(None, [self.labels])]
        return [self.home / file for file in own]

    @property
    def is_pooled(self) -> bool:
        """Whether the metric is one of the whole set, and not a mean over pictures."""
        if not is_plugin(self.metric):
            return self.metric == "map"
        return [*inspect.signature(self._load(self.metric)).parameters][:1] == ["predictions"]

    def check(self, rig: Rig, scenes: Sequence[str]) -> list[str]:
        """Refuse what would fail every trial or lacks a label, and return notes on the rest."""
        self._model()
        if is_plugin(self.metric):
            self._load(self.metric)
        for scene in scenes:
            label = self.label(scene)
            if self.metric == "map":
                check_boxes(label, f"for map, the label of {scene}", scored=False)
        moves = rig.scene_settings.keys() & {"velocity", "shake_degrees"}
        if moves and self.metric == "map":
            return [f"scene.{min(moves)} moves the picture, but the labelled boxes stay in place"]
        return []

    def label(self, scene: str) -> Any:
        """Return what the model should find in a scene."""
        if self.labels is not None:
            return label_of(scene, self.home / self.labels)
        if (label := barcodes.known_label(scene)) is None:
            raise SettingError(f"{scene} has no label; give --labels FILE")
        return label

    def predict(self, image: np.ndarray) -> Any:
        """Show the model a picture with white at 1, and return its answer as JSON would hold it."""
        picture = np.rint(np.clip(image, 0, 1) * 255).astype(np.uint8)
        answer = _call(f"the model {self.model}", self._model(), picture)
        try:
            prediction = json.loads(json.dumps(answer, default=lambda array: array.tolist()))
        except (TypeError, ValueError, AttributeError):
            raise InputError(
                f"the model {self.model} must return numbers, text, arrays, lists or dicts, "
                f"not {repr(answer)[:80]}"
            ) from None
        if self.metric == "map":
            check_boxes(prediction, f"for map, the answer of {self.model}", scored=True)
        return prediction

    def score(self, predictions: Sequence[Any], labels: Sequence[Any]) -> float:
        """Return the metric of these pictures."""
        if self.metric == "map":
            return mean_average_precision(predictions, labels)
        if self.metric == "accuracy":
            return float(np.mean(list(map(self._is_right, predictions, labels))))
        own = partial(self._own_metric, self._load(self.metric))
        if self.is_pooled:
            return own(list(predictions), list(labels))
        return float(np.mean(list(map(own, predictions, labels))))

    def _is_right(self, prediction: Any, label: Any) -> bool:
        # Otherwise the class 3 would silently never equal the label "3".
        pair = (prediction, label)
        if any(isinstance(one, str) for one in pair) and any(isinstance(one, Real) for one in pair):
            raise InputError(
                f"the model {self.model} answers {prediction!r} where the label is {label!r}; "
                "both must be text, or both numbers"
            )
        return bool(prediction == label)

    def _own_metric(self, function: Callable[..., Any], *pair: Any) -> float:
        # Copies, since the labels serve again and tools such as pycocotools write into them.
        value = _call(f"the metric {self.metric}", function, *copy.deepcopy(pair))
        value = value.tolist() if hasattr(value, "tolist") else value
        if not isinstance(value, Real) or not math.isfinite(value):
            raise SettingError(
                f"the metric {self.metric} must return one finite number, not {repr(value)[:80]}"
            )
        return float(value)

    def _model(self) -> Callable[[np.ndarray], Any]:
        return self._load(self.model) if is_plugin(self.model) else barcodes.reader()

    def _load(self, spec: str) -> Callable[..., Any]:
        name, options = parse_spec(located(spec, self.home))
        function = load_plugin(name)
        if not callable(function):
            raise SettingError(f"{spec} must be a function")
        if not options:
            return function
        checked = parameter_model(function)(**options)
        return partial(function, **{key: getattr(checked, key) for key in checked.model_fields_set})


def idle_width(model: str | None, has_width: bool, rig: Rig, scenes: Sequence[str]) -> list[str]:
    """Say so if a width was given for labelled pictures."""
    if model and has_width and all(map(rig.picture_file, scenes)):
        return [no_effect("--width", "a labelled picture is shot pixel for pixel")]
    return []


def _call(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except Exception as error:
        raise SettingError(f"{name} failed: {explain(error)}") from error

"""Operations by name, one after another, as the command line and a pipeline's TOML give them."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from isp.errors import CamtwinError, InputError
from isp.files import PathLike
from isp.settings.parameters import Parameters
from isp.settings.plugins import explain_bug
from isp.settings.registry import parameter_model
from isp.vision.framework.arrays import check_array, check_image, read_array
from isp.vision.framework.operation import OPERATIONS, Traits, check_time, with_files_read
from isp.vision.framework.outcome import Outcome

Operations = Iterable[tuple[str, Mapping[str, Any] | None]]

# These set the brightness scale themselves, so what they make of a response is shown as it is.
_TONE_GROUPS = ("Point", "Histogram")


@dataclass(frozen=True)
class _Step:
    name: str
    function: Callable[..., Any]
    options: Parameters
    traits: Traits | None  # None for a user's own function

    def run(self, before: Outcome) -> Outcome:
        settings = {key: getattr(self.options, key) for key in self.options.model_fields_set}
        if self.traits is None:
            return self._run_own(before.data, settings)
        result = self.function(before.data, **settings)
        if isinstance(result, Outcome):
            return result
        if self.traits.gives == "response":
            return Outcome(result, scale="signed" if result.min() < 0 else "magnitude")
        if self.traits.gives != "picture" or self.traits.group in _TONE_GROUPS:
            return Outcome(result)
        return Outcome(result, scale="magnitude" if before.data.dtype.kind == "i" else before.scale)

    def _run_own(self, image: np.ndarray, settings: dict[str, Any]) -> Outcome:
        try:
            result = self.function(image.copy(), **settings)
        except (CamtwinError, MemoryError):
            raise
        except Exception as error:
            raise InputError(f"{self.name} failed: {explain_bug(error)}") from error
        data = check_image(result, f"{self.name}: its result")
        if isinstance(result, Outcome):
            return result
        low, high = float(data.min()), float(data.max())
        if data.dtype.kind != "f" or -0.01 <= low <= high <= 1.01:
            return Outcome(data)
        return Outcome(data, scale="signed" if low < 0 else "magnitude")


def _steps(operations: Operations) -> list[_Step]:
    steps = []
    for name, settings in operations:
        function = OPERATIONS.get(name)
        options = parameter_model(function)(**(settings or {}))
        traits = getattr(function, "traits", None)
        if traits is not None:
            traits.check_options(options)
        steps.append(_Step(name, function, options, traits))
    return steps


def check_operations(operations: Operations) -> list[Path]:
    """Validate `(name, settings)` pairs, and return the files that their settings name.

    None of those files is opened. A name of the form `file.py:name` does run that file.
    """
    values = (value for step in _steps(operations) for _, value in step.options)
    return [value for value in values if isinstance(value, Path)]


def run_operations(image: np.ndarray | PathLike, operations: Operations) -> Outcome:
    """Apply `(name, settings)` pairs in turn, each to the result of the one before.

    Names, settings, the files that they name and the amount of work are all checked first.
    """
    steps = _steps(operations)
    image = read_array(image) if isinstance(image, str | os.PathLike) else image
    original = check_array(image, "the image")
    steps = [
        replace(step, options=with_files_read(step.options)) if step.traits else step
        for step in steps
    ]
    times = [step.traits.seconds(step.options, original) if step.traits else 0 for step in steps]
    if steps:
        check_time(steps[int(np.argmax(times))].name, sum(times), original)
    outcome = Outcome(original)
    for step in steps:
        outcome = step.run(outcome)
    return outcome.over(original)

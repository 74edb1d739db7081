"""The registry, and the decorator that puts a function under the shared rule."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, wraps
from pathlib import Path
from typing import Any, Literal, TypeVar, cast

import numpy as np

from isp.color import unit_float
from isp.errors import SettingError
from isp.settings.parameters import Parameters
from isp.settings.registry import Registry, parameter_model
from isp.vision.framework import arrays
from isp.vision.framework.outcome import Outcome

Function = TypeVar("Function", bound=Callable[..., Any])

OPERATIONS: Registry[Callable[..., Any]] = Registry(
    "operation", package="isp.vision", group="camtwin.operations"
)
MAX_SECONDS = 600

# What an operation's body is handed.
Takes = Literal[
    "channels",  # each channel in turn, as float32
    "values",  # each channel in turn, in its own type
    "luma",  # the luma; the result gets its colour back
    "gray",  # the luma
    "color",  # all channels at once, as float32
    "bands",  # the same, with any number of channels
    "mask",
    "labels",
    "anything",  # the array as it came
]
Gives = Literal["picture", "response", "mask", "labels", "features"]

_PREPARE: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "gray": arrays.gray_of,
    "color": unit_float,
    "bands": unit_float,
    "mask": arrays.mask_of,
    "labels": arrays.labels_of,
    "anything": np.array,
}


@dataclass(frozen=True)
class Traits:
    """What the shared rule needs to know of one operation."""

    name: str
    group: str
    takes: Takes
    gives: Gives
    cost: Callable[[Any], float] | None
    check: Callable[[Any], str | None] | None

    def check_options(self, options: Parameters) -> None:
        """Refuse options that are each valid but do not go together."""
        if self.check and (problem := self.check(options)):
            raise SettingError(f"{self.name}: {problem}")

    def seconds(self, options: Parameters, image: np.ndarray) -> float:
        """Estimate the time on an image, to within a small factor."""
        by_channel = self.takes in ("channels", "values", "color", "bands")
        samples = image.size if by_channel else image.shape[0] * image.shape[1]
        return samples * (self.cost(options) if self.cost else 20) * 1e-9


def check_time(name: str, seconds: float, image: np.ndarray) -> None:
    """Refuse work that would seem to hang."""
    if seconds > MAX_SECONDS:
        raise SettingError(
            f"{name}: these settings would take about {seconds / 60:,.0f} minutes on "
            f"{image.shape[1]}x{image.shape[0]} pixels, and the limit is {MAX_SECONDS // 60}; "
            "use a smaller size, fewer iterations or a smaller picture"
        )


def ordered(low: str, high: str) -> Callable[[Any], str | None]:
    """Return the check that one parameter does not exceed another."""

    def check(options: Any) -> str | None:
        first, second = getattr(options, low), getattr(options, high)
        if first is None or second is None or first <= second:
            return None
        return f"{low} ({first:g}) must not be above {high} ({second:g})"

    return check


def with_files_read(options: Parameters) -> Parameters:
    """Replace each path among an operation's options by its array, and validate that too."""
    loaded = {key: arrays.read_array(value) for key, value in options if isinstance(value, Path)}
    return options.updated(loaded) if loaded else options


def operation(
    group: str,
    takes: Takes,
    gives: Gives,
    *,
    cost: Callable[[Any], float] | None = None,
    check: Callable[[Any], str | None] | None = None,
) -> Callable[[Function], Function]:
    """Register a function, validate its every call, and convert its input and its result.

    Parameters
    ----------
    cost
        Rough nanoseconds a sample for given options, where these can make the work much longer.
    check
        Returns what is wrong with a combination of options, or None.
    """

    def decorate(body: Function) -> Function:
        traits = Traits(body.__name__, group, takes, gives, cost, check)

        @wraps(body)
        def checked(image: Any, **settings: Any) -> Any:
            options = parameter_model(checked)(**settings)
            traits.check_options(options)
            name = f"{traits.name}: the image"
            image = arrays.read_array(image) if isinstance(image, str | os.PathLike) else image
            array = arrays.check_image(image, name, any_bands=takes == "bands")
            options = with_files_read(options)
            check_time(traits.name, traits.seconds(options, array), array)
            return _finish(_apply(partial(body, **dict(options)), array, takes), array, traits)

        vars(checked).update(traits=traits, group=group)
        return OPERATIONS.register(cast(Function, checked))

    return decorate


def _apply(body: Callable[[np.ndarray], Any], image: np.ndarray, takes: Takes) -> Any:
    if takes == "values":
        # SciPy has no filters for half or extended floats.
        values = image.astype(np.float32) if image.dtype.char in "eg" else image.copy()
        return arrays.each_channel(body, values)
    if takes == "channels":
        return arrays.each_channel(body, unit_float(image))
    if takes == "luma":
        return arrays.with_luma(unit_float(image), body)
    return body(np.ascontiguousarray(_PREPARE[takes](image)))


def _finish(result: Any, image: np.ndarray, traits: Traits) -> Any:
    if traits.gives == "features":
        return result.over(image)
    if traits.gives != "picture":
        types = {"response": np.float32, "mask": np.bool_, "labels": np.int32}
        return result.astype(types[traits.gives], copy=False)
    if traits.takes in ("values", "anything"):
        return result.astype(image.dtype, copy=False)
    return arrays.like(result, image.dtype)


def found(data: np.ndarray, **features: list[dict[str, Any]]) -> Outcome:
    """Return what an operation that gives features returns."""
    return Outcome(data, features)

"""A stage's parameter as a table over the sensor's gain or the light's colour temperature."""

from bisect import bisect_right
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, Self

from pydantic import PositiveFloat, model_validator

from isp.settings.parameters import Parameters, normal_key


class ParameterTable(Parameters):
    """Values at rising gains or temperatures. Between them they are blended; the ends hold."""

    gain: tuple[PositiveFloat, ...] = ()
    kelvin: tuple[PositiveFloat, ...] = ()
    values: tuple[Any, ...]

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if bool(self.gain) == bool(self.kelvin):
            raise ValueError("a table needs either gain = [...] or kelvin = [...]")
        if len(self.places) != len(self.values):
            raise ValueError(f"a table needs one value for each {self.axis}")
        if any(first >= second for first, second in pairwise(self.places)):
            raise ValueError(f"a table's {self.axis} must rise")
        return self

    @staticmethod
    def is_meant(value: Any) -> bool:
        """Tell whether a parameter's value, as a user gave it, is a table."""
        keys = {normal_key(str(key)) for key in value} if isinstance(value, Mapping) else set()
        return isinstance(value, ParameterTable) or bool(keys & {"gain", "kelvin"})

    @property
    def axis(self) -> str:
        return "gain" if self.gain else "kelvin"

    @property
    def places(self) -> tuple[float, ...]:
        return self.gain or self.kelvin

    def around(self, place: float) -> tuple[Any, Any, float]:
        """Return the values on either side of a place, and the share of the second."""
        after = bisect_right(self.places, place)
        low, high = max(after - 1, 0), min(after, len(self.places) - 1)
        span = self.places[high] - self.places[low]
        return self.values[low], self.values[high], (place - self.places[low]) / span if span else 0


def blend(first: Any, second: Any, share: float) -> Any:
    """Interpolate numbers, also in lists of one shape. Of anything else, take the nearer."""
    if isinstance(first, tuple) and isinstance(second, tuple) and len(first) == len(second):
        return tuple(blend(*pair, share) for pair in zip(first, second, strict=True))
    if {type(first), type(second)} <= {int, float}:
        value = min(max(first + share * (second - first), min(first, second)), max(first, second))
        return round(value) if type(first) is type(second) is int else value
    return second if share >= 0.5 else first

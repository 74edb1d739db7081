"""Settings that are drawn anew for each picture."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np

from isp.errors import SettingError


@dataclass(frozen=True)
class Range:
    """The two ends of a range, or the values to choose from."""

    name: str
    values: tuple[Any, ...]
    kind: Literal["choice", "even", "whole", "logarithmic"] = "choice"

    def draw(self, seed: int, index: int) -> Any:
        """Return a value. It does not depend on which other settings are drawn."""
        if self.kind == "choice" and len(self.values) == 1:
            return self.values[0]
        random = np.random.default_rng((seed, index, zlib.crc32(self.name.encode())))
        if self.kind == "choice":
            return self.values[random.integers(len(self.values))]
        low, high = (np.array(end, np.float64) for end in self.values)
        if self.kind == "whole":
            return int(random.integers(int(low), int(high), endpoint=True))
        if self.kind == "logarithmic":
            return float(np.clip(low * (high / low) ** random.random(), low, high))
        return (low + (high - low) * random.random(low.shape)).tolist()


def parse_range(
    name: str, given: Any, check: Callable[[Any], object], *, logarithmic: bool = False
) -> Range:
    """Read one value, a range as (low, high), or other values to choose from.

    `check` raises a SettingError for a value that the setting does not take. That is how a pair
    that is one value, such as a velocity, is told from a range.
    """
    given = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(given, tuple | list):
        check(given)
        return Range(name, (given,))
    if _takes(check, given):
        return Range(name, (given,))
    if not given:
        raise SettingError(f"{name}: there is no value to choose from")
    for value in given:
        check(value)
    if len(given) != 2 or not all(map(_is_numeric, given)):
        return Range(name, tuple(given))
    low, high = given
    if np.shape(low) != np.shape(high) or not np.isfinite(given).all():
        raise SettingError(f"{name}: a range needs two finite ends of one shape, not {given}")
    if np.greater(low, high).any():
        raise SettingError(f"{name}: a range is (low, high), not {given}")
    if logarithmic:
        if low <= 0:
            raise SettingError(f"{name}: a range is drawn in stops, so it must start above 0")
        return Range(name, (low, high), "logarithmic")
    is_whole = all(isinstance(end, Integral) for end in given) and not _takes(check, low + 0.5)
    return Range(name, (low, high), "whole" if is_whole else "even")


def number_check(name: str, least: float = -math.inf) -> Callable[[Any], None]:
    """Return a check for None, or a finite number above `least`."""

    def check(value: Any) -> None:
        if value is not None and not (_is_number(value) and least < value < math.inf):
            bound = f" above {least:g}" if least > -math.inf else ""
            raise SettingError(f"{name} must be a number{bound} or (low, high), not {value!r}")

    return check


def _takes(check: Callable[[Any], object], value: Any) -> bool:
    try:
        check(value)
    except SettingError:
        return False
    return True


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _is_numeric(value: Any) -> bool:
    return all(map(_is_number, value)) if isinstance(value, tuple | list) else _is_number(value)

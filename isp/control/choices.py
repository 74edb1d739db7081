"""Turning an algorithm's name, as typed, into something to call."""

import math
from collections.abc import Callable
from typing import Any

from isp.errors import SettingError
from isp.settings.registry import Registry
from isp.settings.specs import parse_spec


def choose(registry: Registry[Any], choice: str | Callable[..., Any]) -> Callable[..., Any]:
    """Return the function for `name`, `name:key=value` or `file.py:name`; a function is itself."""
    return choice if callable(choice) else registry.create(*parse_spec(choice))


def one_number(value: Any, source: str) -> float:
    """Check what an algorithm, perhaps a user's, has returned."""
    try:
        if math.isfinite(value):
            return float(value)
    except TypeError:
        pass
    raise SettingError(f"{source} must give one finite number, not {repr(value)[:60]}")

"""Settings as they are typed on a command line: `key=value` and `name:key=value,key=value`."""

import re
import tomllib
from collections.abc import Iterable
from typing import Any

from isp.errors import SettingError

_NAME = re.compile(r"(.*?\.py:[^:]*|[^:]*)(?::(.*))?", re.DOTALL | re.IGNORECASE)
_NEXT_KEY = re.compile(r",(?=\s*[A-Za-z_][\w.-]*\s*=)")


def parse_value(text: str) -> Any:
    """Read a number, truth value or [list] as TOML does, and anything else as text."""
    text = text.strip()
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text
    return value if isinstance(value, bool | int | float | str | list | dict) else text


def parse_settings(items: Iterable[str]) -> dict[str, Any]:
    """Turn `key=value` strings into a mapping; a later key replaces an earlier one."""
    settings = {}
    for item in items:
        key, equals, value = item.partition("=")
        if not equals or not key.strip():
            raise SettingError(f"'{item}' is not a setting: write key=value")
        settings[key.strip()] = parse_value(value)
    return settings


def parse_spec(spec: str) -> tuple[str, dict[str, Any]]:
    """Split `canny:sigma=2,low=0.1` or `mine.py:edges:sigma=2` into the name and its settings."""
    match = _NAME.fullmatch(spec.strip())
    if match is None or not match[1]:
        raise SettingError(f"'{spec}' has no name: write name:key=value,key=value")
    return match[1].strip(), parse_settings(_NEXT_KEY.split(match[2]) if match[2] else [])

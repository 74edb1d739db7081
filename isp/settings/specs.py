"""Settings as they are typed on a command line: `key=value` and `name:key=value,key=value`."""

import json
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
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


def model_file(spec: Any) -> Path | None:
    """Return the trained model that a value such as `learned:model=twin/model.npz` names."""
    if not isinstance(spec, str) or not spec.strip().lower().startswith("learned:"):
        return None
    settings = {key.lower(): value for key, value in parse_spec(spec)[1].items()}
    return Path(str(settings["model"])) if settings.keys() == {"model"} else None


def with_model_in(folder: Path, spec: Any) -> Any:
    """Make the path of such a value start from a folder, and leave every other value as it is."""
    if (file := model_file(spec)) is None:
        return spec
    path = folder / Path(str(file).replace("\\", "/")).expanduser()
    # Quotes keep the path whole, and an escaped comma is not taken for the start of a setting.
    text = json.dumps(str(path), ensure_ascii=False).replace(",", "\\u002c")
    return f"learned:model={text if ',' in str(path) else path}"


def parse_spec(spec: str) -> tuple[str, dict[str, Any]]:
    """Split `canny:sigma=2,low=0.1` or `mine.py:edges:sigma=2` into the name and its settings."""
    match = _NAME.fullmatch(spec.strip())
    if match is None or not match[1]:
        raise SettingError(f"'{spec}' has no name: write name:key=value,key=value")
    return match[1].strip(), parse_settings(_NEXT_KEY.split(match[2]) if match[2] else [])

"""Making the paths in settings absolute, for a process that has another working folder."""

import json
import os
import re
from pathlib import Path
from typing import Any

from isp.settings.plugins import is_plugin
from isp.settings.specs import parse_value

_PLUGIN_FILE = re.compile(r"([^=]*?\.py)(:.*)", re.DOTALL | re.IGNORECASE)
_OPTION = re.compile(r"([:,]\s*[A-Za-z_][\w.-]*\s*=)(.*?)(?=,\s*[A-Za-z_][\w.-]*\s*=|$)")


def located(value: Any, folder: Path) -> Any:
    """Start a setting's paths from a folder, also those in `file.py:name` and `name:key=file`.

    A plug-in may take a path as plain text. So text counts as one if it has a suffix or a slash,
    and the folder holds something of that name.
    """
    if isinstance(value, list | tuple):
        items = [located(item, folder) for item in value]
        is_same = all(new is old for new, old in zip(items, value, strict=True))
        return value if is_same else items if isinstance(value, list) else tuple(items)
    if isinstance(value, Path):
        return folder / value.expanduser()
    if not isinstance(value, str):
        return value
    # os.path.exists, unlike Path.exists, is silent about names that are too long.
    if re.search(r"\w[./\\]|[./\\]\w", value) and os.path.exists(folder / value):  # noqa: PTH110
        return str(folder / value)
    if is_plugin(value) and (plugin := _PLUGIN_FILE.fullmatch(value.strip())):
        return str(folder / plugin[1]) + _with_located_options(plugin[2], folder)
    return _with_located_options(value, folder)


def _with_located_options(spec: str, folder: Path) -> str:
    def option(match: re.Match[str]) -> str:
        old = parse_value(match[2])
        new = located(old, folder)
        if new == old:
            return match[0]
        return match[1] + (new if isinstance(new, str) else json.dumps(new, ensure_ascii=False))

    return _OPTION.sub(option, spec)

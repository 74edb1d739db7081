"""Loading a user's own code, named as `file.py:name`."""

import hashlib
import importlib.util
import sys
import threading
from pathlib import Path
from types import ModuleType
from typing import Any

from isp.errors import InputError, unknown_name
from isp.files import check_input

_loading = threading.RLock()


def is_plugin(name: str) -> bool:
    """Tell whether a name points into a Python file. Loading one runs that file."""
    return ".py:" in name.lower() or name.lower().endswith(".py")


def load_plugin(reference: str) -> Any:
    """Run the file of `file.py:name`, once for each content, and return its `name`."""
    if reference.lower().endswith(".py"):
        raise InputError(f"{reference}: say what to take from the file, as {reference}:name")
    file, _, attribute = reference.rpartition(":")
    module = _module(check_input(file))
    if not hasattr(module, attribute):
        own = [
            key
            for key, value in vars(module).items()
            if getattr(value, "__module__", None) == module.__name__
        ]
        raise unknown_name(f"name in {file}:", attribute, own)
    return getattr(module, attribute)


def _module(path: Path) -> ModuleType:
    digest = hashlib.sha256(bytes(path.resolve()) + path.read_bytes()).hexdigest()[:16]
    name = f"camtwin_plugin_{digest}"
    with _loading:
        if name in sys.modules:
            return sys.modules[name]
        spec = importlib.util.spec_from_file_location(name, path.resolve())
        if spec is None or spec.loader is None:
            raise InputError(f"{path}: not a Python file")
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except Exception as error:
            del sys.modules[name]
            raise InputError(f"{path}: cannot load it: {type(error).__name__}: {error}") from error
        return module

"""Loading a user's own code, named as `file.py:name`, and showing where it failed."""

import hashlib
import importlib.util
import site
import sys
import sysconfig
import threading
import traceback
from importlib.metadata import EntryPoint
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any

from isp.errors import CamtwinError, InputError, unknown_name
from isp.files import check_input

_PREFIX = "camtwin_plugin_"
_OUR_PACKAGES = ("camtwin", "isp", "scenes", "sensor_sim")
_loading = threading.RLock()
# The top-level packages from which entry points have been loaded.
_installed: set[str] = set()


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


def load_installed(point: EntryPoint) -> Any:
    """Return what another distribution offers through an entry point."""
    _installed.add(point.module.partition(".")[0])
    try:
        return point.load()
    except Exception as error:
        raise InputError(f"{point.value}: cannot load it: {explain_bug(error)}") from error


def pickle_code(value: object) -> bytes:
    """Pickle something with its closures and plug-ins' code, which no other process can import."""
    import cloudpickle

    for module in _loaded():
        cloudpickle.register_pickle_by_value(module)
    return cloudpickle.dumps(value)


def explain_bug(error: BaseException) -> str:
    """Give an error's message, and below it the user's own part of its traceback, if it has one."""
    message = str(error) if isinstance(error, CamtwinError) else f"{type(error).__name__}: {error}"
    place = _users_traceback(error)
    return message if place in message else f"{message}\n{place}"


def is_users_bug(error: BaseException) -> bool:
    """Tell whether an error arose in a user's code, or in something that this code called."""
    return bool(_users_traceback(error))


def _users_traceback(error: BaseException) -> str:
    steps = list(traceback.walk_tb(error.__traceback__))
    if isinstance(error, CamtwinError) and steps and _is_users(steps[-1][0]):
        return ""  # The user's code refuses something on purpose, and its message is complete.
    lines = traceback.StackSummary.extract(step for step in steps if _is_users(step[0])).format()
    if isinstance(error, SyntaxError):
        lines += traceback.format_exception_only(error)[:-1]
    # Our own errors are often raised anew, with a file's name in front.
    if (
        not lines
        and isinstance(error, CamtwinError)
        and isinstance(error.__context__, CamtwinError)
    ):
        return _users_traceback(error.__context__)
    return "".join(lines).rstrip()


def _is_users(frame: FrameType) -> bool:
    """Tell a user's code, with the modules that it imports, from ours and from libraries."""
    package = str(frame.f_globals.get("__name__")).partition(".")[0]
    if package in _OUR_PACKAGES:
        return False
    if package.startswith(_PREFIX) or package in _installed:
        return True
    file = Path(frame.f_code.co_filename)
    libraries = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
    # Compiled extensions and generated code give file names that lead nowhere.
    return file.is_file() and not any(map(file.is_relative_to, libraries))


def _loaded() -> list[ModuleType]:
    return [module for name, module in sys.modules.copy().items() if name.startswith(_PREFIX)]


def _module(path: Path) -> ModuleType:
    digest = hashlib.sha256(bytes(path.resolve()) + path.read_bytes()).hexdigest()[:16]
    name = _PREFIX + digest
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
            raise InputError(f"{path}: cannot load it: {explain_bug(error)}") from error
        return module

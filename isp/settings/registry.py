"""The one way to name things: stages, demosaicers, measures, searches, operations and the rest."""

import importlib
import inspect
import pkgutil
from collections.abc import Callable, Mapping
from functools import cache, partial
from importlib.metadata import entry_points
from typing import Any, Generic, TypeVar, get_type_hints

from pydantic import ConfigDict, create_model

from isp.errors import SettingError, unknown_name
from isp.settings.parameters import Parameters, normal_key
from isp.settings.plugins import is_plugin, load_installed, load_plugin

Entry = TypeVar("Entry", bound=Callable[..., Any])
Registered = TypeVar("Registered", bound=Callable[..., Any])


class Registry(Generic[Entry]):
    """Named things of one kind, each with typed parameters.

    An entry is a `Parameters` class with a `name` class variable, or a plain function whose
    keyword-only arguments are its parameters (give them ranges with `Annotated[..., Field()]`).

    Parameters
    ----------
    kind
        The word for one entry in messages, such as "stage".
    package
        The module, or package of modules, that registers the built-in entries. It is imported on
        the first look-up.
    group
        The entry-point group through which other distributions add entries.
    """

    def __init__(self, kind: str, *, package: str, group: str) -> None:
        self.kind = kind
        self._package = package
        self._group = group
        self._entries: dict[str, Entry] = {}
        self._complete = False

    def register(self, entry: Registered) -> Registered:
        """Add a class or function under its own name; use it as a decorator."""
        self._entries[normal_key(getattr(entry, "name", entry.__name__))] = entry  # type: ignore[assignment]
        return entry

    def names(self) -> list[str]:
        """List the built-in and installed names, sorted."""
        self._import_built_in()
        installed = (normal_key(point.name) for point in entry_points(group=self._group))
        return sorted({*self._entries, *installed})

    def get(self, name: str) -> Entry:
        """Find an entry by its name, in any letter case, or load it from `file.py:name`."""
        if is_plugin(name):
            entry = load_plugin(name)
            if not callable(entry):
                raise SettingError(f"{name}: a {self.kind} must be a function or a class")
            return entry
        key = normal_key(name)
        if key not in self._entries:
            self._import_built_in()
        if key in self._entries:
            return self._entries[key]
        for point in entry_points(group=self._group):
            if normal_key(point.name) == key:
                return load_installed(point)
        raise unknown_name(self.kind, name, self.names())

    def create(self, name: str, settings: Mapping[str, Any] | None = None) -> Any:
        """Validate settings; return the class's instance, or the function with them bound."""
        entry = self.get(name)
        options = parameter_model(entry)(**(settings or {}))
        if isinstance(entry, type) and issubclass(entry, Parameters):
            return options
        return partial(entry, **{key: getattr(options, key) for key in options.model_fields_set})

    def describe(self) -> list[dict[str, Any]]:
        """Give each entry's `name`, one-line `summary` and `parameters` (JSON Schema by key)."""
        return [describe(name, self.get(name)) for name in self.names()]

    def _import_built_in(self) -> None:
        if self._complete:
            return
        package = importlib.import_module(self._package)
        for module in pkgutil.walk_packages(getattr(package, "__path__", []), f"{self._package}."):
            importlib.import_module(module.name)
        self._complete = True


def describe(name: str, entry: Callable[..., Any]) -> dict[str, Any]:
    """Describe one entry for listings, reference tables and generated controls."""
    paragraph = inspect.cleandoc(entry.__doc__ or "").split("\n\n")[0]
    schema = parameter_model(entry).model_json_schema()
    return {
        "name": name,
        "summary": " ".join(paragraph.split()),
        "parameters": schema["properties"],
    }


class _Options(Parameters):
    model_config = ConfigDict(arbitrary_types_allowed=True)


@cache
def parameter_model(entry: Callable[..., Any]) -> type[Parameters]:
    """Return a class itself, or a model of a function's keyword-only arguments."""
    if isinstance(entry, type) and issubclass(entry, Parameters):
        return entry
    function = inspect.unwrap(entry)
    hints = get_type_hints(function, include_extras=True) if inspect.isfunction(function) else {}
    fields: dict[str, Any] = {
        key: (hints.get(key, Any), ... if argument.default is argument.empty else argument.default)
        for key, argument in inspect.signature(entry).parameters.items()
        if argument.kind is argument.KEYWORD_ONLY
    }
    name = getattr(entry, "__name__", type(entry).__name__)
    model = create_model(name, __base__=_Options, **fields)
    model.error_prefix = lambda: f"{name}."  # type: ignore[method-assign]
    return model

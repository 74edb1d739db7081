"""The frozen, validated parameter model behind every stage, camera and algorithm."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, Self, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from isp.errors import SettingError, suggestion
from isp.settings.field_docstrings import field_docstrings

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


class _Checked(ModelMetaclass):
    """Turns pydantic's report into one sentence. Overriding __init__ would lose nested names."""

    def __call__(cls: Any, /, **values: Any) -> Any:
        try:
            return super().__call__(**values)
        except ValidationError as error:
            raise SettingError(_explain(error, cls.error_prefix())) from None


class Parameters(BaseModel, metaclass=_Checked):
    """Named settings. Wrong ones raise `SettingError` with the setting's name and the cause.

    Describe a field with a docstring below it. Keys and choices are read in any letter case.
    """

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        defer_build=True,
    )

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        super().__pydantic_init_subclass__(**options)
        for key, text in field_docstrings(cls).items():
            if key in cls.model_fields and cls.model_fields[key].description is None:
                cls.model_fields[key].description = text

    @classmethod
    def error_prefix(cls) -> str:
        """Return what stands before a setting's name in a message."""
        name = vars(cls).get("name")
        return f"{name}." if isinstance(name, str) else ""

    @model_validator(mode="before")
    @classmethod
    def _match_names(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        matched = {}
        for given, value in values.items():
            key = normal_key(str(given))
            if key not in cls.model_fields:
                raise ValueError(f"unknown key '{given}': {suggestion(key, cls.model_fields)}")
            if key in matched:
                raise ValueError(f"'{key}' is given twice")
            matched[key] = _match_value(key, value, cls.model_fields[key].annotation)
        return matched

    def updated(self, settings: Mapping[str, Any]) -> Self:
        """Return a validated copy with these settings; `lens.f_number` reaches a nested model."""
        values = {key: getattr(self, key) for key in self.model_fields_set}
        for path, value in settings.items():
            *parents, last = (normal_key(part) for part in path.split("."))
            table = values
            for depth, parent in enumerate(parents):
                inner = table.get(parent, getattr(self, parent, None) if depth == 0 else None)
                table[parent] = dict(inner) if isinstance(inner, BaseModel | Mapping) else {}
                table = table[parent]
            table[last] = value
        return type(self)(**values)


def normal_key(key: str) -> str:
    """Spell a key or name as the code does: lower case with underscores."""
    return key.strip().lower().replace("-", "_").replace(" ", "_")


def _match_value(key: str, value: Any, annotation: Any) -> Any:
    """Read text as users type it: `none` for an optional value, a choice in any letter case."""
    if not isinstance(value, str):
        return value
    members = (annotation, *get_args(annotation))
    choices = {
        normal_key(choice): choice
        for member in members
        if get_origin(member) is Literal
        for choice in get_args(member)
        if isinstance(choice, str)
    }
    if normal_key(value) in choices:
        return choices[normal_key(value)]
    if type(None) in members and normal_key(value) == "none":
        return None
    if choices and get_origin(annotation) is Literal:
        raise ValueError(f"{key} cannot be '{value}': {suggestion(value, choices.values())}")
    return value


def _explain(error: ValidationError, prefix: str) -> str:
    problem = error.errors()[0]
    # A union's members appear in the location as type names such as `tuple[float, ...]`.
    parts = (str(part) for part in problem["loc"] if str(part).replace("_", "").isalnum())
    place = (prefix + ".".join(parts)).rstrip(".")
    if problem["type"] == "value_error":
        cause = problem["msg"].removeprefix("Value error, ")
    elif problem["type"] == "missing":
        cause = "a value is required"
    else:
        cause = f"{problem['msg'].removeprefix('Input ')}, not {repr(problem['input'])[:60]}"
        if problem["type"] == "float_parsing" and "," in str(problem["input"]):
            cause += "; write decimals with a point"
    return f"{place}: {cause}" if place else cause

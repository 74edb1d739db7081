"""The page's controls, derived from parameter models. They are also the allow-list for requests.

Text is what names a file or a plug-in, so a control takes text only from a closed list. A text
parameter with no such list has no control, and a request cannot set it.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from isp.errors import SettingError, suggestion, unknown_name
from isp.pipeline.parameter_tables import ParameterTable
from isp.settings.registry import Registry

Kind = Literal["switch", "choice", "number", "integer", "list"]
Schema = Mapping[str, Any]
# The choices of a text parameter, each with a sentence about it or an empty string.
Choices = Mapping[str, str]

_FRACTION = "of 1"
_UNIT_BY_SUFFIX = {
    "e_per_s": "e⁻/s",
    "dn_per_e": "DN/e⁻",
    "frames": "frames",
    "steps": "steps",
    "ppm": "ppm",
    "ff": "fF",
    "us": "µs",
    "seconds": "s",
    "stops": "EV",
    "degrees": "°",
    "dioptres": "D",
    "pixels": "px",
    "celsius": "°C",
    "kelvin": "K",
    "waves": "λ",
    "lux": "lx",
    "hz": "Hz",
    "db": "dB",
    "dn": "DN",
    "nm": "nm",
    "um": "µm",
    "mm": "mm",
    "m": "m",
    "e": "e⁻",
}
# For a name without a unit: the first of these that its words or its description match.
_UNIT_BY_WORDS = {
    r"frame widths a second|^speed $": "w/s",
    r"^bits?\b": "bit",
    r"^frames per second": "fps",
    r"^(\w+ )?f number\b": "f/",
    r"^percent\b": "%",
    r"^min area\b": "px²",
    r"^(iterations|passes|rounds|taps|binning|skipping)\b": "×",
    r"\bin DN\b": "DN",
    r"\bstops of\b": "EV",
    r"standard deviations": "σ",
    r"\bcycles (per |a |/)pixel": "c/px",
    r"\b(in|many) pixels\b|^(masked \w+|(min )?(size|length)|window)\b": "px",
    r"\bin degrees\b": "°",
    r"\bdioptres\b": "D",
    r"\bshare\b|\bfractions?\b|0\.\.1|\bwhite is 1\b": _FRACTION,
    r"\b(gains?|factor|ratio|amount|zoom|over (the|that|its)|relative to|saturation)\b": "×",
}
_DEEPEST_LIST = 3
_COMMAND_LINE_ONLY = re.compile(r", as name or .*(?=\.$)|, or file\.py:name")


@dataclass(frozen=True)
class Control:
    """One parameter as the page shows it. A "list" holds numbers, or lists of them.

    Attributes
    ----------
    shapes
        The forms that a list may take, each with a length for every level; None is any length.
        A plain number is the shape without levels.
    """

    key: str
    label: str
    help: str
    kind: Kind
    default: Any
    unit: str = ""
    optional: bool = False
    required: bool = False
    minimum: float | None = None
    maximum: float | None = None
    step: int | None = None
    choices: tuple[Any, ...] = ()
    summaries: Choices | None = None
    shapes: tuple[tuple[int | None, ...], ...] = ()

    def check(self, value: Any, place: str) -> None:
        """Refuse text that is not a choice, at any depth. Ranges are left to the model."""
        if self.kind == "choice" and value not in (*self.choices, None):
            words = suggestion(str(value)[:60], map(str, self.choices))
            raise SettingError(f"{place} cannot be {repr(value)[:60]}: {words}")
        if self.kind != "choice" and not (value is None or _is_numbers(value, _DEEPEST_LIST)):
            raise SettingError(f"{place} takes numbers only; the studio opens no file by name")


Controls = dict[str, Control]


def controls_of(
    properties: Mapping[str, Schema],
    names: Mapping[str, Choices] | None = None,
    *,
    prefix: str = "",
    inline_arrays: bool = False,
) -> Controls:
    """Return a control for each JSON Schema property that a page may set.

    Parameters
    ----------
    names
        The choices of the text parameters that name a registry's entry, by key.
    prefix
        What stands before each key, such as "lens.".
    inline_arrays
        Whether parameters that name a file also take its numbers as a list.
    """
    made = (
        _control(key, prefix, schema, (names or {}).get(prefix + key), inline_arrays)
        for key, schema in properties.items()
    )
    return {control.key: control for control in made if control}


def choices_of(registry: Registry[Any]) -> dict[str, str]:
    """Return a registry's names with their summaries, less those that need a file."""
    return {
        entry["name"]: entry["summary"].replace("`", "")
        for entry in registry.describe()
        if not any(
            _names_a_file(form) and "default" not in form for form in entry["parameters"].values()
        )
    }


def checked(
    values: Mapping[str, Any], controls: Controls, owner: str, *, tables: bool = False
) -> dict[str, Any]:
    """Return a request's values if its controls could have made every one of them.

    With `tables`, each may also be a table of such values over gain or colour temperature.
    """
    for key, value in values.items():
        if key not in controls:
            raise SettingError(
                f"{owner}.{key[:60]} cannot be set in the studio, which opens no file by name: "
                + suggestion(key[:60], controls)
            )
        items = [value]
        if tables and ParameterTable.is_meant(value):
            try:
                items = list(ParameterTable(**value).values)
            except SettingError as error:
                raise SettingError(f"{owner}.{key}: {error}") from None
        for item in items:
            controls[key].check(item, f"{owner}.{key}")
    return dict(values)


def listed(kind: str, name: str, names: Collection[str]) -> str:
    """Return a name from a request if it is on the list, where no path or plug-in is."""
    if name not in names:
        raise unknown_name(kind, name[:60], names)
    return name


def _is_numbers(value: Any, depth: int) -> bool:
    if isinstance(value, list):
        return depth > 0 and all(_is_numbers(item, depth - 1) for item in value)
    return isinstance(value, int | float)


def _control(
    key: str, prefix: str, schema: Schema, names: Choices | None, inline_arrays: bool
) -> Control | None:
    members = [{**schema, **member} for member in schema.get("anyOf", [{}])]
    if schema.get("format") == "table":
        return None
    forms = [member for member in members if member.get("type") != "null"]
    choices = names or [choice for form in forms for choice in form.get("enum", ())]
    kind = "choice" if choices else _kind(forms, inline_arrays)
    if kind is None:
        return None
    description = " ".join(schema.get("description", "").replace("`", "").split())
    description = _COMMAND_LINE_ONLY.sub("", description)
    label, unit = _label_and_unit(key, description)
    minimum = _bound(forms[0], "minimum", "exclusiveMinimum", 1)
    maximum = _bound(forms[0], "maximum", "exclusiveMaximum", -1)
    if not unit and kind == "number" and maximum is not None and abs(maximum) <= 1:
        unit = _FRACTION
    return Control(
        key=prefix + key,
        label=label,
        help=description,
        kind=kind,
        default=schema.get("default"),
        unit=unit if kind not in ("switch", "choice") else "",
        optional=len(forms) < len(members) or schema.get("default", 0) is None,
        required="default" not in schema,
        minimum=minimum,
        maximum=maximum,
        step=(2 if re.search(r"\bodd\b", description) else 1) if kind == "integer" else None,
        choices=tuple(choices),
        summaries=names,
        shapes=tuple(map(_shape, forms)) if kind == "list" else (),
    )


def _kind(forms: Sequence[Schema], inline_arrays: bool) -> Kind | None:
    if any(_names_a_file(form) for form in forms):
        return "list" if inline_arrays else None
    types = {form.get("type", "array" if "$ref" in form else None) for form in forms}
    kinds: dict[str, Kind] = {
        "array": "list",
        "number": "number",
        "integer": "integer",
        "boolean": "switch",
    }
    return next((kind for name, kind in kinds.items() if name in types), None)


def _shape(form: Schema) -> tuple[int | None, ...]:
    if _names_a_file(form):
        return None, None
    if "prefixItems" in form:
        return len(form["prefixItems"]), *_shape(form["prefixItems"][0])
    is_list = form.get("type") == "array" or "$ref" in form
    return (None, *_shape(form.get("items", {}))) if is_list else ()


def _names_a_file(form: Schema) -> bool:
    items = form.get("items")
    return form.get("format") == "path" or (isinstance(items, dict) and _names_a_file(items))


def _bound(form: Schema, closed: str, open_: str, inward: int) -> float | None:
    """Return a bound that is itself allowed, so that a slider can stand at its end."""
    if open_ not in form:
        return form.get(closed)
    if form.get("type") == "integer":
        return form[open_] + inward
    ends = [form[key] for key in form if key.lower().endswith(("minimum", "maximum"))]
    return form[open_] + inward * (max(ends) - min(ends)) / 1000


def _label_and_unit(key: str, description: str) -> tuple[str, str]:
    for suffix, unit in _UNIT_BY_SUFFIX.items():
        if key == suffix or key.endswith(f"_{suffix}"):
            return key.removesuffix(f"_{suffix}").replace("_", " "), unit
    label = key.replace("_", " ")
    text = f"{label} {description}"
    found = (unit for words, unit in _UNIT_BY_WORDS.items() if re.search(words, text, re.I))
    return label, next(found, "")

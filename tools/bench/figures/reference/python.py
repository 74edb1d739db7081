"""The Python API: every name in a package's `__all__`, with its signature and docstring.

Classes and functions are read from their source, so that the page does not change with the
versions of Python and of the libraries.
"""

import ast
import functools
import importlib
import inspect
import itertools
import re
import sys
from collections.abc import Iterator
from typing import Any

from bench.figures.reference.markdown import code, joined, prose, table
from isp.vision import OPERATIONS

MODULES = (
    *("camtwin", "isp", "isp.io", "isp.pipeline", "isp.control", "isp.merging", "isp.video"),
    *("isp.vision", "scenes", "sensor_sim", "camtwin.importing", "camtwin.recording"),
    *(f"camtwin.lab.{name}" for name in ("measure", "calibrate", "evaluate", "tune", "dataset")),
    *(f"camtwin.lab.{name}" for name in ("models", "jobs", "trials")),
    *("isp.pipeline.budget", "camtwin.cli"),
)
_FIELDS_ELSEWHERE = {
    "Camera": "cameras.md#settings",
    "Scene": "scenes.md#settings",
    **dict.fromkeys(
        ("FirmwareSettings", "ExposureSettings", "FocusSettings", "WhiteBalanceSettings"),
        "algorithms.md#firmware-settings",
    ),
}
_WIDTH = 100


def page() -> str:
    """Return python.md."""
    modules = [importlib.import_module(name) for name in MODULES]
    summaries = (
        (
            f"[{module.__name__}](#{_anchor(module.__name__)})",
            prose(module.__doc__).split("\n\n")[0],
        )
        for module in modules
    )
    blocks = ["# Python API", table(("module", "holds"), summaries)]
    described: dict[int, str] = {}
    for module in modules:
        blocks += [f"## {module.__name__}", prose(module.__doc__)]
        others, entries = [], []
        for name in sorted(module.__all__):
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.ismodule(value):
                continue
            if module.__name__ == "isp.vision" and name in OPERATIONS.names():
                continue
            if id(value) in described:
                others.append(f"[`{name}`](#{_anchor(described[id(value)])})")
            elif _definition(value):
                described[id(value)] = path
                entries += [f"### {path}", *_describe(name, value)]
            else:
                others.append(code(name))
        if module.__name__ == "isp.vision":
            others.append("and [every operation](operations.md) as a function")
        blocks += [f"It also exports {', '.join(others)}." if others else "", *entries]
    return joined(blocks)


def _anchor(path: str) -> str:
    return path.replace(".", "").lower()


@functools.cache
def _definitions(module: str) -> dict[str, Any]:
    body = ast.parse(inspect.getsource(sys.modules[module])).body
    return {node.name: node for node in body if isinstance(node, ast.ClassDef | ast.FunctionDef)}


def _definition(value: Any) -> Any:
    module = getattr(value, "__module__", None) or ""
    if module.partition(".")[0] not in MODULES:
        return None
    return _definitions(module).get(getattr(value, "__name__", ""))


def _describe(name: str, value: Any) -> Iterator[str]:
    node = _definition(value)
    if isinstance(node, ast.FunctionDef):
        yield from (_signature(name, node), *_docstring(node))
        return
    fields, methods = {}, {}
    for base in filter(None, map(_definition, reversed(value.__mro__))):
        for member, after in itertools.pairwise([*base.body, None]):
            if isinstance(member, ast.AnnAssign):
                fields[ast.unparse(member.target)] = _field(member, after)
            elif isinstance(member, ast.FunctionDef):
                methods[member.name] = member
    if constructor := methods.get("__init__"):
        yield _signature(name, constructor)
    yield from _docstring(node)
    yield from _docstring(constructor) if constructor else ()
    listed = _sections(node)[1].get("Attributes", {})
    told = {key for keys in listed for key in keys.split(", ")}
    if name in _FIELDS_ELSEWHERE:
        yield f"Its fields are [the settings]({_FIELDS_ELSEWHERE[name]})."
    else:
        rows = (
            (code(key), *row) for key, row in fields.items() if key[0] != "_" and key not in told
        )
        yield table(("field", "type", "default", "meaning"), rows)
    for key, method in methods.items():
        is_public = key == "__call__" or not key.startswith(("_", "error_prefix"))
        if is_public and ast.get_docstring(method):
            yield _signature(f"{name}.{key}", method)
            yield from _docstring(method)


def _field(node: ast.AnnAssign, after: ast.stmt | None) -> tuple[str, str, str]:
    default = node.value
    if isinstance(default, ast.Call) and ast.unparse(default.func).lower() == "field":
        named = (keyword.value for keyword in default.keywords if keyword.arg == "default")
        default = next(itertools.chain(default.args, named), None)
    meaning = ast.literal_eval(after.value) if isinstance(after, ast.Expr) else ""
    kind = code(ast.unparse(node.annotation))
    return kind, code(ast.unparse(default)) if default else "", prose(meaning)


def _sections(node: Any) -> tuple[str, dict[str, dict[str, str]]]:
    """Split a docstring in NumPy's style into its text, and each section's entries."""
    text, *parts = re.split(r"\n\n(\w+)\n-{3,}\n", ast.get_docstring(node) or "")
    sections = {}
    for title, body in zip(parts[::2], parts[1::2], strict=True):
        entry = re.compile(r"^(\S.*)\n((?:    .*\n)+)", re.MULTILINE)
        sections[title] = dict(entry.findall(body + "\n"))
        if rest := entry.sub("", body + "\n").strip():
            text += f"\n\n{title}: {rest}" if title == "Returns" else f"\n\n{rest}"
    return text, sections


def _docstring(node: Any) -> Iterator[str]:
    text, sections = _sections(node)
    yield prose(text)
    for title, entries in sections.items():
        rows = ((code(names), prose(meaning)) for names, meaning in entries.items())
        yield table((title.lower(), "meaning"), rows)


def _signature(name: str, node: ast.FunctionDef) -> str:
    returns = f" -> {ast.unparse(node.returns)}" if node.returns else ""
    if any("property" in ast.unparse(each) for each in node.decorator_list):
        return f"```py\n{name}{returns.replace(' ->', ':')}\n```"
    parts, depth = [""], 0
    for letter in ast.unparse(node.args):
        depth += (letter in "([{") - (letter in ")]}")
        if letter == "," and not depth:
            parts.append("")
        else:
            parts[-1] += letter
    parts = [part.strip() for part in parts if part not in ("", "self", "cls")]
    returns = "" if node.name == "__init__" else returns
    line = f"{name}({', '.join(parts)}){returns}"
    if len(line) > _WIDTH:
        line = f"{name}(\n" + "".join(f"    {part},\n" for part in parts) + f"){returns}"
    return f"```py\n{line}\n```"

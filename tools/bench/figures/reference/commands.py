"""Every command's arguments and options, from the command line itself."""

import inspect
from collections.abc import Iterator
from typing import Any

import typer

from bench.figures.reference.markdown import code, joined, one_of, prose, table
from camtwin.cli.app import build_app


def page() -> str:
    """Return commands.md."""
    commands = dict(_commands(typer.main.get_command(build_app()), "camtwin"))
    summaries = (
        (f"[{name}](#{name.replace(' ', '-')})", prose(command.help).partition("\n\n")[0])
        for name, command in commands.items()
    )
    blocks = ["# Commands", "`camtwin COMMAND --help` prints the same."]
    blocks.append(table(("command", "does"), summaries))
    for name, command in commands.items():
        shown = [each for each in command.params if not getattr(each, "hidden", False)]
        declared = inspect.signature(command.callback).parameters
        rows = (_row(each, declared[each.name].annotation) for each in shown)
        blocks += [f"## {name}", prose(command.help)]
        blocks += [table(("option", "meaning", "default"), rows), prose(command.epilog)]
    return joined(blocks)


def _commands(group: Any, path: str) -> Iterator[tuple[str, Any]]:
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from _commands(command, f"{path} {name}")
        elif not command.hidden:
            yield f"{path} {name}", command


def _row(parameter: Any, annotation: Any) -> tuple[str, str, str]:
    if parameter.param_type_name == "argument":
        name = code(parameter.metavar or parameter.name.upper() + "..." * (parameter.nargs < 0))
    else:
        flags = ", ".join([*parameter.opts, *parameter.secondary_opts])
        name = code(f"{flags} {parameter.metavar or ''}".strip())
    meaning = prose(parameter.help).replace("\\[", "[")
    meaning += one_of(annotation)
    if parameter.required:
        return name, meaning, "required"
    if isinstance(parameter.show_default, str):
        return name, meaning, prose(parameter.show_default)
    default = getattr(parameter.default, "value", parameter.default)
    return name, meaning, "" if default is None or default is False else code(default)

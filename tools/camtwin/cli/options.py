"""Options that several commands share, so that each is spelled and explained once."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

from typer import Context, Option

from camtwin.cli.terminal import tell
from camtwin.idle_settings import no_effect

AsJson = Annotated[bool, Option("--json", help="Print the result as one JSON value.")]
Timings = Annotated[bool, Option("--timings", help="Print each stage's time.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a setting, as stage.key=value. Repeatable."),
]
Preset = Annotated[
    str | None, Option("--preset", metavar="NAME", help="realtime, photo, best or neutral.")
]
Config = Annotated[
    Path | None, Option("--config", metavar="FILE", help="A pipeline TOML, in place of a preset.")
]
Seed = Annotated[
    int, Option("--seed", min=0, max=2**32 - 1, help="The same seed gives the same noise.")
]


def typed(context: Context, *flags: str) -> list[str]:
    """Return those of these flags that the user gave, even with their default value."""
    names = {flag: option.name for option in context.command.params for flag in option.opts}
    sources = {flag: context.get_parameter_source(names.get(flag) or "") for flag in flags}
    return [flag for flag, source in sources.items() if source and source.name != "DEFAULT"]


def note_no_effect(names: Iterable[str], cause: str) -> None:
    """Say that these options or settings do nothing. Scripts pass such extras: it is no error."""
    for name in names:
        tell(f"note: {no_effect(name, cause)}")

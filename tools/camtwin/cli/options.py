"""Options that several commands share, so that each is spelled and explained once."""

from pathlib import Path
from typing import Annotated

from typer import Option

AsJson = Annotated[bool, Option("--json", help="Print the result as one JSON value.")]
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

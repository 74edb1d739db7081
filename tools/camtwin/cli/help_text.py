"""Help that speaks of numbers and files, where Typer would show Python's types."""

from typing import Any

_WORDS = {"int": "N", "float": "NUMBER", "path": "FILE", "Path": "FILE", "str": "TEXT"}


def use_plain_words(command: Any) -> None:
    """Change the help of a command and of all below it."""
    # Without this, the list of commands cuts each sentence short.
    command.short_help = (command.help or "").split("\n\n")[0]
    for parameter in command.params:
        shown = parameter.display_type(None).strip("<>").removeprefix("list[").rstrip("]")
        word = _WORDS.get(shown.removesuffix(" range"), shown)
        if parameter.param_type_name == "argument":
            # Typer adds the brackets and dots itself.
            parameter.metavar = (parameter.metavar or parameter.name.upper()).removesuffix("...")
            if parameter.metavar.startswith("["):
                parameter.metavar = parameter.metavar[1:-1]
            parameter.display_type_rich = lambda ctx, word=word: word if "|" in word else ""
        elif parameter.metavar is None:
            parameter.metavar = word
    for below in getattr(command, "commands", {}).values():
        use_plain_words(below)

"""Turning help and docstrings into Markdown."""

import html
import inspect
import re
from collections.abc import Iterable, Sequence
from enum import EnumType
from typing import Any, Literal, get_args, get_origin


def prose(text: str | None) -> str:
    """Escape what Markdown would take for a tag, a link or emphasis, outside code."""
    parts = re.split(r"(`[^`]*`|^    .*$)", inspect.cleandoc(text or ""), flags=re.MULTILINE)
    parts[::2] = (
        re.sub(r"\*|\](?=[(\[])", r"\\\g<0>", part).replace("<", "&lt;") for part in parts[::2]
    )
    return "".join(parts)


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a table, or nothing if it has no rows."""
    lines = [f"| {' | '.join(map(_cell, row))} |" for row in rows]
    return "\n".join([f"| {' | '.join(head)} |", "|---" * len(head) + "|", *lines] if lines else [])


def _cell(text: str) -> str:
    # GitHub and the site disagree on how to escape a bar inside code, but both read HTML.
    def span(found: re.Match[str]) -> str:
        return f"<code>{html.escape(found[1], False)}</code>" if "|" in found[1] else found[0]

    return re.sub("`([^`]*)`", span, " ".join(text.split())).replace("|", "&#124;")


def code(text: object) -> str:
    """Return text as code, unless it is empty."""
    return f"`{text}`" if str(text) else ""


def joined(blocks: Iterable[str]) -> str:
    """Put a blank line between the blocks that are not empty."""
    return "\n\n".join(filter(None, blocks))


def one_of(annotation: Any) -> str:
    """Return a sentence with the words that an annotation allows, if it names any."""
    words = _words(annotation)
    return f" One of {', '.join(map(code, words))}." if words else ""


def _words(annotation: Any) -> list[object]:
    if isinstance(annotation, EnumType):
        members: Iterable[Any] = annotation.__members__.values()
        return [member.value for member in members]
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [word for part in get_args(annotation) for word in _words(part)]

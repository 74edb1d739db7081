"""What commands print. Results go to standard output, everything else to standard error.

Text is never read as markup, so a file named `[red].dng` prints as it is.
"""

import json
import math
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import PurePath
from typing import Any, TextIO

from isp.engine.compiling import on_compilation

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def _write(text: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    printable = _CONTROL.sub("?", text).encode(encoding, "replace").decode(encoding)
    print(printable, file=stream, flush=True)


def say(text: str = "") -> None:
    """Print a line of a result."""
    _write(text, sys.stdout)


def tell(text: str) -> None:
    """Print a note, a warning or an error."""
    _write(text, sys.stderr)


def say_json(value: Any) -> None:
    """Print the one JSON value of a `--json` run. NaN and infinity become null."""
    print(json.dumps(plain(value), indent=2))


def plain(value: Any) -> Any:
    """Turn NumPy values, paths and tuples into what JSON holds."""
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, PurePath) else value


def say_table(rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> None:
    """Print rows in aligned columns."""
    cells = [[str(cell) for cell in row] for row in ([header] if header else []) + list(rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        say("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def say_timings(timings: Mapping[str, float]) -> None:
    """Print each stage's time."""
    rows = {**timings, "total": sum(timings.values())}
    say_table(
        ((name, f"{1000 * seconds:8.2f}") for name, seconds in rows.items()), ("stage", "      ms")
    )


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[], None]]:
    """Show a bar on a terminal, and yield the function that advances it by one."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    hidden = total < 2 or not console.is_terminal
    with Progress(console=console, transient=True, disable=hidden, redirect_stdout=False) as bar:
        task = bar.add_task(escape(label), total=total)
        yield lambda: bar.advance(task)


@contextmanager
def compile_notice() -> Iterator[None]:
    """Say once, inside this block, that kernels are compiling."""
    said = False

    def announce() -> None:
        nonlocal said
        if not said:
            said = True
            tell("Compiling kernels for this machine. This happens once; later runs start at once.")

    with on_compilation(announce):
        yield

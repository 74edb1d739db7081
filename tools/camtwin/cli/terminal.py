"""What commands print. Results go to standard output, everything else to standard error.

Text is never read as markup, so a file named `[red].dng` prints as it is.
"""

import io
import json
import math
import re
import shutil
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import PurePath
from typing import Any, TextIO

from camtwin.cli.tables import table_lines

# How often long work reports to a pipe or a log.
REPORT_SECONDS = 10.0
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
    """Print rows in aligned columns. A pipe gets each row on one line, unless COLUMNS is set."""
    cells = [[str(cell) for cell in row] for row in ([header] if header else []) + list(rows)]
    for line in table_lines(cells, shutil.get_terminal_size((sys.maxsize, 0)).columns):
        say(line)


def say_timings(timings: Mapping[str, float]) -> None:
    """Print each stage's time."""
    rows = {**timings, "total": sum(timings.values())}
    say_table(
        ((name, f"{1000 * seconds:8.2f}") for name, seconds in rows.items()), ("stage", "      ms")
    )


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[], None]]:
    """Yield a function that counts one item: on a terminal as a bar, and elsewhere in lines."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    if not console.is_terminal:
        yield _progress_in_lines(label, total)
        return
    with Progress(console=console, transient=True, disable=total < 2, redirect_stdout=False) as bar:
        task = bar.add_task(escape(label), total=total)
        yield lambda: bar.advance(task)


def _progress_in_lines(label: str, total: int) -> Callable[[], None]:
    began = reported = time.monotonic()
    done = 0

    def advance() -> None:
        nonlocal done, reported
        done, now = done + 1, time.monotonic()
        if now - reported >= REPORT_SECONDS and done != total:
            reported, share = now, f"{done} of {total}" if done < total else done
            tell(f"{label}: {share} after {now - began:.0f} s")

    return advance


def tolerate_any_encoding() -> None:
    """Let help and usage errors print a `?` for a sign that the stream's encoding lacks."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors="replace")

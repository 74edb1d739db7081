"""Lays out a table so that the terminal never has to break a line, and with it a number."""

import itertools
import textwrap
from collections.abc import Iterator

_GAP = 2
# Columns of text are wrapped down to this width, before the table is cut into parts.
_NARROWEST_TEXT = 24


def table_lines(rows: list[list[str]], room: int) -> Iterator[str]:
    """Yield a table's lines. If it is too wide, text wraps, and then it is cut into parts."""
    columns = list(zip(*rows, strict=True))
    widths = [max(map(len, column)) for column in columns]
    for index in sorted(range(len(widths)), key=lambda index: -widths[index]):
        if (excess := _span(widths) - room) > 0:
            longest = max(map(len, " ".join(columns[index]).split()), default=0)
            widths[index] = min(
                widths[index], max(widths[index] - excess, longest, _NARROWEST_TEXT)
            )
    # Every part repeats the column that names the rows, and a rank in front of it.
    is_ranked = len(columns) > 2 and widths[0] <= 4
    names = list(range(len(columns)))[: 1 + is_ranked]
    parts = [list(names)]
    for index in range(len(names), len(columns)):
        if parts[-1] != names and _span([widths[at] for at in (*parts[-1], index)]) > room:
            parts.append(list(names))
        parts[-1].append(index)
    for number, part in enumerate(parts):
        yield from [""] * bool(number)
        for row in rows:
            cells = [_wrapped(row[index], widths[index]) for index in part]
            for line in itertools.zip_longest(*cells, fillvalue=""):
                padded = (text.ljust(widths[index]) for text, index in zip(line, part, strict=True))
                yield (" " * _GAP).join(padded).rstrip()


def _span(widths: list[int]) -> int:
    return sum(widths) + _GAP * (len(widths) - 1)


def _wrapped(text: str, width: int) -> list[str]:
    if len(text) <= width:
        return [text]
    return textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)

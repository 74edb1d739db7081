"""CSV that is safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any

# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_MARKS = ("=", "+", "-", "@")


def to_csv(records: Sequence[Mapping[str, Any]]) -> str:
    """Write records as rows, without their lists. Text that looks like a formula gets a `'`."""
    columns = {key: None for row in records for key in row if not isinstance(row[key], list)}
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows([_cell(record.get(key)) for key in columns] for record in records)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_MARKS):
        return f"'{value}"
    return int(value) if isinstance(value, bool) else value

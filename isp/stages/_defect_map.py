"""Finding defects that are known before the picture is: from a list, dark frames or columns."""

import csv
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from isp.errors import InputError
from isp.files import check_format, check_no_spreadsheet_error, read_text
from isp.frame import RawFrame
from isp.stages._calibration_files import mean_dark, read_array

_SAMPLED_ROWS = 48
_SEPARATOR = re.compile(r"[;|\t,]")
_AXES = ({"y", "row", "rows", "line"}, {"x", "col", "cols", "column", "columns"})


def read_defect_map(path: Path, shape: tuple[int, int]) -> np.ndarray:
    """Read an NPY mask, or lines of `row,column` in which `*` stands for a whole column or row."""
    if path.suffix.lower() == ".npy":
        given = read_array(path)
        if given.shape != shape:
            raise InputError(f"{path}: a map of {given.shape} does not fit a frame of {shape}")
        return given != 0
    mask = np.zeros(shape, bool)
    for number, place in _listed_places(path):
        if any(at is not None and at >= size for at, size in zip(place, shape, strict=True)):
            row, column = ("*" if at is None else at for at in place)
            raise InputError(
                f"{path}, line {number}: row {row}, column {column} lies outside "
                f"{shape[0]} rows and {shape[1]} columns, which count from 0"
            )
        mask[tuple(slice(None) if at is None else at for at in place)] = True
    return mask


def _listed_places(path: Path) -> Iterator[tuple[int, list[int | None]]]:
    """Yield each entry's line number, with its row and column; None stands for all."""
    headers: list[list[str]] = []
    order, width = None, 0
    text = unicodedata.normalize("NFKC", read_text(path))
    for number, line in enumerate(text.split("\n"), 1):
        if version := re.fullmatch(r"\W*format\s*=\s*([0-9]{1,9})\W*", line, re.IGNORECASE):
            check_format({"format": int(version[1])}, str(path), 1)
            continue
        check_no_spreadsheet_error(line, f"{path}, line {number}")
        content, mark, comment = line.partition("#")
        cells = _cells(content)
        if order is None:
            # Prose may mention a number, but a title's first word and a header's cells are none.
            telling = cells if _SEPARATOR.search(content) else cells[:1]
            if not any(
                re.fullmatch(r"[-+.]?[0-9][.,0-9\s]*([eE][-+]?[0-9]+)?|\*", x) for x in telling
            ):
                if cells and _SEPARATOR.search(content):
                    # A first row with a label before its missing numbers is no header.
                    check_no_spreadsheet_error(mark + comment, f"{path}, line {number}")
                # NumPy writes its header as a comment.
                headers.append(cells or _cells(comment))
                continue
            order, width = _column_order(headers, len(cells))
        if not cells:
            continue
        try:
            # More numbers than headings are decimal commas or separated thousands.
            if width and any(cell.isdigit() for cell in cells[width:]):
                raise ValueError
            place = [_index(cells[at]) for at in order]
        except (ValueError, IndexError):
            raise InputError(
                f"{path}, line {number}: expected row,column as plain whole numbers, "
                f"not '{line.strip()[:40]}'"
            ) from None
        yield number, place


def _cells(line: str) -> list[str]:
    line = re.sub(r"[()\[\]]", " ", line).replace("'", '"').strip()
    delimiter = next((mark for mark in ";|,\t" if mark in line), " ")
    line = line.strip("|")[: csv.field_size_limit()]
    (cells,) = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _column_order(headers: list[list[str]], count: int) -> tuple[tuple[int, int], int]:
    """Return which cells hold row and column, and the header's width, or 0 without one."""
    for header in reversed(headers):
        words = [
            {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+", cell)} for cell in header
        ]
        row, column = (
            next((at for at, cell in enumerate(words) if cell & names), None) for names in _AXES
        )
        if row is None or column is None or row == column:
            continue
        if {row, column} == {0, 1} or len(header) == count:
            return (row, column), len(header)
    return (0, 1), 0


def _index(cell: str) -> int | None:
    if cell == "*":
        return None
    value = float(cell)
    if value < 0 or not value.is_integer():
        raise ValueError
    return int(value)


def scan_dark(
    paths: tuple[Path, ...], shape: tuple[int, ...], period: tuple[int, int]
) -> np.ndarray:
    """Mark the pixels and columns that stand out of the average of dark frames."""
    dark = np.atleast_3d(mean_dark(paths, shape)).max(axis=2)
    mask = np.zeros(dark.shape, bool)
    for row, column in np.ndindex(*period):
        sites = np.s_[row :: period[0], column :: period[1]]
        if dark[sites].size:
            mask[sites] = _outliers(dark[sites], 8) | _outliers(np.median(dark[sites], axis=0), 10)
    return mask


def _outliers(values: np.ndarray, sigmas: float) -> np.ndarray:
    low, middle, high = np.percentile(values, [2.3, 50, 97.7])
    return np.abs(values - middle) > sigmas * max((high - low) / 4, 0.5)


def scan_columns(frame: RawFrame) -> tuple[int, ...]:
    """Find columns that differ from both like neighbours in nearly every row.

    A line in the scene is blurred over adjacent columns, and is left alone.
    """
    step = frame.cfa.period[1]
    if frame.shape[0] < _SAMPLED_ROWS or frame.shape[1] < 2 * step + 3:
        return ()
    sample = np.atleast_3d(frame.counts[:: (frame.shape[0] // _SAMPLED_ROWS - 1) | 1])
    counts = sample.sum(axis=2, dtype=np.float32)
    left, middle, right = counts[:, : -2 * step], counts[:, step:-step], counts[:, 2 * step :]
    always = np.maximum(
        (middle > np.maximum(left, right)).mean(axis=0),
        (middle < np.minimum(left, right)).mean(axis=0),
    )
    suspects = np.flatnonzero(always > 0.8)
    if not suspects.size:
        return ()
    excess = np.pad(np.median(middle - (left + right) / 2, axis=0), 1)
    least = 0.01 * (frame.white_level - float(np.mean(frame.black_level))) * sample.shape[2]
    own = excess[suspects + 1]
    beside = np.maximum(excess[suspects] * np.sign(own), excess[suspects + 2] * np.sign(own))
    alone = (np.abs(own) > least) & (beside < 0.08 * np.abs(own))
    return tuple((suspects[alone] + step).tolist())

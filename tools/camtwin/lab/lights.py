"""Folders of scenes whose light was measured: linear pictures or RAW files, and lights.csv."""

import csv
import io
import math
import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from isp import RawFrame
from isp.errors import InputError
from isp.files import PathLike, check_input, read_text
from isp.io import MOSAIC_SUFFIXES, DumpLayout, is_raw, read_picture, read_raw

TABLE_NAME = "lights.csv"
Light = dict[str, float]

_FILE_TITLES = {"file", "filename", "file name", "file_name", "image", "name"}
_COLOR_WORDS = ("red", "green", "blue", "cyan", "magenta", "yellow", "white", "emerald")
_COLOR_TITLES = {title: word[0].upper() for word in _COLOR_WORDS for title in (word, word[0])}
# No sensor sees one colour of an ordinary light this many times as strongly as another.
_LARGEST_RATIO = 100


def angular_error(light: ArrayLike, true_light: ArrayLike) -> float:
    """Return the angle in degrees between two colours."""
    cosine = np.dot(light, true_light) / (np.linalg.norm(light) * np.linalg.norm(true_light))
    return math.degrees(math.acos(min(cosine, 1.0)))


def table_in(folder: PathLike) -> Path | None:
    """Return a folder's table of lights, in any letter case, if it is a folder with one."""
    try:
        return next(
            (f for f in sorted(Path(folder).iterdir()) if f.name.lower() == TABLE_NAME), None
        )
    except OSError:
        return None


def read_lights(table: Path) -> dict[Path, Light]:
    """Return each scene's file, in the table's order, with its light's level by colour letter."""
    status = check_input(table).stat()
    return _read_lights(table, Path.cwd(), (status.st_ino, status.st_mtime_ns, status.st_size))


def read_scene(
    file: Path, light: Light, dump: DumpLayout | None = None
) -> tuple[RawFrame, np.ndarray]:
    """Return a scene's frame, without an as-shot balance, and its light in the frame's colours."""
    if is_raw(file):
        frame = read_raw(file, dump=dump).replace(white_balance=None)
    elif file.suffix.lower() not in {*MOSAIC_SUFFIXES, ".ppm"}:
        raise InputError(f"{file}: give a RAW file, or linear camera RGB as PNG, TIFF, PPM or NPY")
    elif (picture := read_picture(file)).ndim == 3:
        frame = RawFrame(picture, "rgb")
    elif dump is not None and dump != DumpLayout():
        frame = read_raw(file, dump=dump)
    else:
        raise InputError(f"{file}: this picture is grey; if it is a mosaic, name it as x_rggb.png")
    if set(frame.cfa.colors) != set(light):
        raise InputError(
            f"{file}: its colours are {frame.cfa.colors}, but {TABLE_NAME} has {''.join(light)}"
        )
    return frame, np.array([light[letter] for letter in frame.cfa.colors])


@lru_cache(maxsize=4)
def _read_lights(table: Path, *_: object) -> dict[Path, Light]:
    rows, titles = _rows_under_header(table)
    name_at = next(at for at, title in enumerate(titles) if title in _FILE_TITLES)
    columns = {
        _COLOR_TITLES[title]: at for at, title in enumerate(titles) if title in _COLOR_TITLES
    }
    if len(columns) != sum(title in _COLOR_TITLES for title in titles):
        raise InputError(f"{table}: the header names a colour twice")
    lights: dict[Path, Light] = {}
    for line, cells in rows:
        place = f"{table}, line {line}"
        if _titles(cells) == titles:
            continue
        if len(cells) > len(titles):
            raise InputError(
                f"{place}: {len(cells)} cells under {len(titles)} titles; "
                "write decimals with a point, and put a name with a comma in quotes"
            )
        cells += [""] * (len(titles) - len(cells))
        light = {letter: _level(cells[at], letter, place) for letter, at in columns.items()}
        if max(light.values()) > _LARGEST_RATIO * min(light.values()):
            raise InputError(
                f"{place}: no light is {', '.join(cells[at] for at in columns.values())}; "
                "check the decimal marks, and write no mark between thousands"
            )
        file = table.parent / cells[name_at].replace("\\", "/")
        if not _is_file(file):
            raise InputError(f"{place}: there is no file '{cells[name_at][:80]}' beside the table")
        if lights.setdefault(file, light) != light:
            raise InputError(f"{place}: {file.name} already has another light")
    if not lights:
        raise InputError(f"{table}: it lists no scenes")
    return lights


def _rows_under_header(table: Path) -> tuple[Iterator[tuple[int, list[str]]], list[str]]:
    """Find the separator by the header, which may stand under a title."""
    text = read_text(table)
    for separator in ",;\t| ":
        rows = _rows(table, text, separator)
        for _, cells in rows:
            titles = _titles(cells)
            if _FILE_TITLES & {*titles} and len(_COLOR_TITLES.keys() & titles) >= 3:
                return rows, titles
    raise InputError(f"{table}: it needs a header such as file,r,g,b")


def _rows(table: Path, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.replace("\u200b", "").replace("\ufeff", "").strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            is_comment = (
                cells and cells[0].startswith("#") and not _is_file(table.parent / cells[0])
            )
            if cells and not is_comment:
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{table}, line {reader.line_num}: not valid CSV: {error}") from None


def _titles(cells: list[str]) -> list[str]:
    return [cell.lower() for cell in cells]


def _level(cell: str, letter: str, place: str) -> float:
    text = cell.lstrip("'").replace(",", ".")
    if (
        not re.fullmatch(r"\+?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text)
        or not 1e-30 < float(text) < 1e30
    ):
        raise InputError(f"{place}: {letter.lower()} must be a number above 0, not '{cell[:40]}'")
    return float(text)


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False

"""Reading a camera's measured spectral sensitivities from rawtoaces JSON or a table."""

import csv
import json
import re

import numpy as np

from isp.errors import InputError
from isp.files import PathLike, read_text

Points = tuple[tuple[float, float], ...]
_NAMES = {
    "R": "r|red",
    "G": "g|green|g[rb12]|green[12]",
    "B": "b|blue",
    "C": "c|cy|cyan",
    "M": "m|mg|magenta",
    "Y": "y|ye|yellow",
    "W": "w|white|mono|monochrome|clear|pan",
    "E": "emerald",
    "I": "i|ir|nir|infrared",
}
_UNNAMED = {1: "W", 3: "RGB"}
# Subtracting the dark leaves measurements a little below zero.
_LOWEST = -0.05


def read_sensitivities(path: PathLike) -> dict[str, Points]:
    """Return (nm, response to equal power) points by colour letter, with a peak of 1.

    A table whose header speaks of QE or quantum efficiency counts photons, and is converted.
    """
    text = read_text(path)
    try:
        names, table = _from_json(text) if text.lstrip()[:1] in ("{", "[") else _from_table(text)
        return _curves(names, table)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _from_json(text: str) -> tuple[list[str], np.ndarray]:
    try:
        stored = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}") from None
    try:
        spectra = stored["spectral_data"]
        names = [str(name) for name in spectra["index"]["main"]]
        table = np.array([[nm, *row] for nm, row in spectra["data"]["main"].items()], float)
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
        raise InputError(
            "no sensitivities: spectral_data needs the colours in index.main, "
            "and a row of numbers for each wavelength in data.main"
        ) from None
    if table.size and table.shape[1] != len(names) + 1:
        raise InputError(f"it names {len(names)} colours, but has {table.shape[1] - 1} in a row")
    return ["", *names], table


def _from_table(text: str) -> tuple[list[str], np.ndarray]:
    """Return the header and the numbers. Titles and comments may come first; a blank is NaN."""
    lines = [(at, line) for at, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;"')]
    data = [line.partition("#")[0] for _, line in lines if re.match(r'[\s"]*[.\d]', line)]
    if not data:
        raise InputError("no sensitivities: expected rows of a wavelength and each colour's value")
    delimiter = next((mark for mark in ";\t" if mark in data[-1]), ",")
    if delimiter == "," and not re.match(r"\s*[^\s,]+\s*,", re.sub(r"^\s*\d+,\d+ ", "", data[-1])):
        delimiter = " "
    header: list[str] = []
    rows: list[list[float]] = []
    for at, line in lines:
        if rows and re.match(r"\s*(#|%|//)", line):
            continue
        try:
            [cells] = csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True)
            row = [float(cell.strip(" %").replace(",", ".") or "nan") for cell in cells]
        except (ValueError, csv.Error):
            if rows:
                raise InputError(f"line {at} is not a row of numbers: {line[:60]}") from None
            words = re.sub(r"\s*[(\[].*?[)\]]", "", line) if delimiter == " " else line
            words_apart = words.strip("#% ").split(delimiter.strip(" ") or None)
            header = words_apart if len(words_apart) > 1 else header
        else:
            rows.append(row)
    table = np.full((len(rows), max(map(len, rows), default=1)), np.nan)
    for target, row in zip(table, rows, strict=True):
        target[: len(row)] = row
    filled = np.flatnonzero(~np.isnan(table).all(axis=0))
    return [header[at] if at < len(header) else "" for at in filled], table[:, filled]


def _curves(names: list[str], table: np.ndarray) -> dict[str, Points]:
    if table.ndim != 2 or len(table) < 3 or table.shape[1] < 2:
        raise InputError("sensitivities need three or more wavelengths, each with its values")
    if np.isinf(table).any() or np.isnan(table[:, 0]).any():
        raise InputError("a wavelength is missing, or a value is infinite")
    table = table[np.argsort(table[:, 0])]
    nm, values = table[:, 0] * (1000 if table[-1, 0] < 3 else 1), table[:, 1:]
    inside = (nm >= 200) & (nm <= 1200)
    if ((nm >= 380) & (nm <= 1100)).sum() < 3:
        raise InputError(
            f"the first column runs from {table[0, 0]:g} to {table[-1, 0]:g}; "
            "it must hold wavelengths in nm or µm, three or more from 380 to 1100 nm"
        )
    if not np.diff(nm).all():
        raise InputError(f"{nm[np.diff(nm).argmin()]:g} nm is given twice")
    nm, values = nm[inside], values[inside]
    if re.search(r"(?<![a-z])e?qe(?![a-z])|quantum", " ".join(names).lower()):
        values = values * (nm / nm[-1])[:, None]
    by_letter: dict[str, list[np.ndarray]] = {}
    for letter, column in zip(_letters(names[1:]), values.T, strict=True):
        known = ~np.isnan(column)
        if known.sum() < 2 or not column[known].max() > 0:
            raise InputError(f"{letter} needs two or more values, and one above 0")
        if column[known].min() < _LOWEST * np.nanmax(values):
            raise InputError(f"{letter} falls well below 0, which no sensor does")
        curve = np.interp(nm, nm[known], column[known], 0, 0) / np.nanmax(values)
        by_letter.setdefault(letter, []).append(curve.clip(0, 1))
    return {
        letter: tuple(zip(nm.tolist(), np.mean(curves, axis=0).round(6).tolist(), strict=True))
        for letter, curves in by_letter.items()
    }


def _letters(names: list[str]) -> list[str]:
    def letter(name: str) -> str | None:
        words = re.findall(r"[a-z]+[12]?", re.sub(r"[(\[].*?[)\]]", "", name.lower()))
        found = (key for word in words for key, form in _NAMES.items() if re.fullmatch(form, word))
        return next(found, None)

    letters = [found for found in map(letter, names) if found]
    if len(letters) == len(names):
        if any(letters.count(found) > 1 + (found == "G") for found in letters):
            raise InputError(f"a colour has several columns: {', '.join(names)}")
        return letters
    if len(names) == 1 or (len(names) in _UNNAMED and not any(names)):
        return list(_UNNAMED[len(names)])
    raise InputError(
        f"cannot tell the colours of its {len(names)} columns; "
        "name each in a header, such as wavelength,R,G,B,IR"
    )

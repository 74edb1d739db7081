"""Finding defects that are known before the picture is: from a list, dark frames or columns."""

import re
from pathlib import Path

import numpy as np

from isp.errors import InputError
from isp.files import check_format, read_text
from isp.frame import RawFrame
from isp.stages._calibration_files import mean_dark, read_array

_SAMPLED_ROWS = 48


def read_defect_map(path: Path, shape: tuple[int, int]) -> np.ndarray:
    """Read an NPY mask, or lines of `row,column` in which `*` stands for a whole column or row."""
    if path.suffix.lower() == ".npy":
        given = read_array(path)
        if given.shape != shape:
            raise InputError(f"{path}: a map of {given.shape} does not fit a frame of {shape}")
        return given != 0
    mask = np.zeros(shape, bool)
    columns_first = started = False
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if version := re.fullmatch(r"\W*format\s*=\s*([0-9]{1,9})\W*", line, re.IGNORECASE):
            check_format({"format": int(version[1])}, str(path), 1)
            continue
        cells = re.findall(r"[^\s,;|\"']+", line.partition("#")[0].lower())
        if not cells:
            continue
        if not started and not re.match(r"[-+*0-9]", cells[0]):
            columns_first = cells[0] in ("x", "col", "column", "columns")
            continue
        started = True
        place = cells[1::-1] if columns_first else cells[:2]
        if len(place) < 2 or not all(
            re.fullmatch(r"\*|\+?[0-9]{1,9}(\.0*)?", cell) for cell in place
        ):
            raise InputError(
                f"{path}, line {number}: expected row,column, not '{line.strip()[:40]}'"
            )
        if any(
            cell != "*" and float(cell) >= size for cell, size in zip(place, shape, strict=True)
        ):
            raise InputError(
                f"{path}, line {number}: row {place[0]}, column {place[1]} lies outside "
                f"{shape[0]} rows and {shape[1]} columns, which count from 0"
            )
        mask[tuple(slice(None) if cell == "*" else int(float(cell)) for cell in place)] = True
    return mask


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

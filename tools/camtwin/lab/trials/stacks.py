"""Trials of focus searches on recorded stacks."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import lru_cache
from math import ceil
from pathlib import Path

import numpy as np

from camtwin.lab.trials.conditions import Record
from isp.control import MEASURES, FocalStack, FocusSettings, Window, autofocus
from isp.control.focus.plane import focus_plane

_SHARP_ENOUGH = 0.95


@lru_cache(maxsize=1)
def _read(
    files: tuple[Path, ...], window: Window, _file_times: tuple[int, ...]
) -> tuple[list[np.ndarray], np.ndarray]:
    """Return each frame's window and its Tenengrad. Whole frames might not fit in memory."""
    stack = FocalStack(files)
    planes = [focus_plane(stack.frame(index), window) for index in range(len(files))]
    return planes, np.array([MEASURES.get("tenengrad")(plane) for plane in planes])


def stack_trial(
    folder: str,
    search: str = "default",
    measure: str = "tenengrad",
    *,
    window: tuple[float, ...] = Window(),
    starts: Sequence[float] = (0, 0.5, 1),
) -> list[Record]:
    """Search a recorded stack from its first, middle and last frame, or other shares of it.

    `sharpness` is the answer's Tenengrad as a share of the stack's highest; `success` is 95 %.
    """
    files = tuple(Path(str(item)).absolute() for item in FocalStack(folder).items)
    planes, curve = _read(files, Window(*window), tuple(file.stat().st_mtime_ns for file in files))
    settings = FocusSettings(search=search, measure=measure, windows=(Window(0, 0, 1, 1),))
    records = []
    for start in (ceil(share * (len(planes) - 1)) for share in starts):
        report = autofocus(FocalStack(planes, start), settings)
        share = float(curve[int(report.position)] / (curve.max() or 1.0))
        conditions = {"scene": folder, "start": start, "search": search, "measure": measure}
        outcome = {"true_position": int(curve.argmax()), "sharpness": share}
        success = share >= _SHARP_ENOUGH
        outcome |= {"success": success, "false_claim": report.focused and not success}
        records.append({**conditions, **asdict(report), **outcome})
    return records

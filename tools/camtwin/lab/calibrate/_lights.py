"""From scenes with measured lights to a white-balance model, and how well it does on new scenes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from camtwin.lab.calibrate._findings import Findings
from camtwin.lab.calibrate._training import train
from camtwin.lab.lights import TABLE_NAME, angular_error, read_lights, read_scene, table_in
from isp.control import Statistics, estimate_white_balance
from isp.control.white_balance import statistics_for_light
from isp.errors import InputError
from isp.files import PathLike, files_in
from isp.io import MOSAIC_SUFFIXES, RAW_SUFFIXES, DumpLayout

MODEL_NAME = "white_balance.npz"
_FOLDS = 3
_FEWEST_SCENES = 6


def record_lights(
    found: Findings, folder: PathLike, dump: DumpLayout | None, colors: str | None = None
) -> list[Path]:
    """Train a model on a folder, and record it. Return the files that were read.

    `colors` are the sensor's, if other shots have shown them.
    """
    present = files_in(folder, RAW_SUFFIXES | MOSAIC_SUFFIXES)
    if (table := table_in(folder)) is None:
        raise InputError(f"{folder}: this folder holds no {TABLE_NAME}, with lines of file,r,g,b")
    listed = read_lights(table)
    if unlisted := [file for file in present if file not in listed]:
        found.notes.append(
            f"{table} gives no light for {len(unlisted)} of the folder's files, "
            f"such as {unlisted[0].name}; they were left out."
        )
    scenes: list[Statistics] = []
    warnings: dict[str, Path] = {}
    lights, untrained = [], []
    for file, levels in listed.items():
        frame, light = read_scene(file, levels, dump)
        scene = statistics_for_light(frame)
        colors = colors or scene.colors
        if scene.colors != colors:
            raise InputError(
                f"{file} has the colours {scene.colors}, but other shots have {colors}"
            )
        if not ((scene.clipped == 0) & (scene.zones.min(axis=2) > 0)).any():
            found.notes.append(f"{file} is wholly black or clipped, and was left out.")
            continue
        for note in frame.notes:
            if getattr(note, "subject", None) != "white_balance":
                warnings.setdefault(note, file)
        scenes.append(scene)
        lights.append(light)
        untrained.append(angular_error(1 / np.array(estimate_white_balance(frame)), light))
    found.notes += [f"{file}: {note}" for note, file in warnings.items()]
    if len(scenes) < _FEWEST_SCENES:
        raise InputError(
            f"{table}: training needs at least {_FEWEST_SCENES} scenes, and does well from about "
            f"a hundred; this gives {len(scenes)}"
        )
    errors = held_out_errors(scenes, np.array(lights))
    how = f"`learned` on {len(scenes)} scenes, cross-validated in {_FOLDS} folds"
    found.record("light_error_degrees", errors.mean(), "measured", f"mean of {how}")
    found.record("light_error_median_degrees", np.median(errors), "measured", "their median")
    how = "mean of `default` on the same scenes"
    found.record("light_error_default_degrees", np.mean(untrained), "measured", how)
    found.side_files[MODEL_NAME] = train(scenes, np.array(lights)).to_bytes()
    if errors.mean() > np.mean(untrained):
        found.notes.append("The learned white balance does worse than `default`; add more scenes.")
    # The model follows the light, where a chart's gains hold for one light only.
    found.tuning |= {
        "white_balance.method": f"learned:model={MODEL_NAME}",
        "white_balance.gains": [],
    }
    return [table, *listed]


def held_out_errors(scenes: Sequence[Statistics], lights: np.ndarray) -> np.ndarray:
    """Score each scene by a model that was trained without it.

    A fold is every third scene, so that a table sorted by light or place still trains on each kind.
    """
    errors = np.zeros(len(scenes))
    for fold in (np.arange(first, len(scenes), _FOLDS) for first in range(_FOLDS)):
        rest = np.delete(np.arange(len(scenes)), fold)
        model = train([scenes[at] for at in rest.tolist()], lights[rest])
        errors[fold] = [
            angular_error(model.estimate(scenes[at]), lights[at]) for at in fold.tolist()
        ]
    return errors

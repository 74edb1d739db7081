"""White-balance estimators, under light whose spectrum is known or whose colour was measured."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from camtwin.lab.captures import Case, Rig
from camtwin.lab.evaluate._pictures import plainly_developed, time_score
from camtwin.lab.evaluate._task import (
    COMPUTE_TIME,
    Curves,
    Entrant,
    Metric,
    Record,
    Task,
    Trial,
    timed,
)
from camtwin.lab.lights import TABLE_NAME, angular_error, read_lights, read_scene, table_in
from camtwin.lab.trials import white_balance_trial
from camtwin.lab.trials.white_balance import COLOR_SCENES
from isp import RawFrame
from isp.control import ESTIMATORS, estimate_white_balance
from isp.control.learned import load_model
from isp.errors import SettingError
from isp.settings.specs import model_file, parse_spec

_ACCEPTABLE_DEGREES = 3.0
# These are told the light, or where a grey card is, or need a model.
_NOT_AUTOMATIC = ("preset", "neutral_patch", "learned")


def _real_scenes(given: Sequence[str | Path]) -> list[str]:
    tables = [table_in(item) for item in given]
    if any(tables) and not all(tables):
        raise SettingError(f"give folders with {TABLE_NAME} or scenes to simulate, not both")
    return list(
        dict.fromkeys(str(file) for table in tables if table for file in read_lights(table))
    )


def _table_of(file: Path) -> Path | None:
    """Return the nearest table of lights that lists a file."""
    tables = (_table_in(folder, folder.stat().st_mtime_ns) for folder in file.parents)
    return next((table for table in tables if table and file in read_lights(table)), None)


@lru_cache(maxsize=64)
def _table_in(folder: Path, _: int) -> Path | None:
    return table_in(folder)


def _scene_files(rig: Rig, scene: str) -> list[Path]:
    file = rig.home / scene
    return (
        [file, table] if file.is_file() and (table := _table_of(file)) else rig.scene_files(scene)
    )


def _check(rig: Rig, entrant: Entrant) -> None:
    ESTIMATORS.create(*parse_spec(entrant.algorithm))
    if model := model_file(entrant.algorithm):
        load_model(model)


def _real(rig: Rig, case: Case, entrant: Entrant) -> tuple[RawFrame, Record]:
    file, table = _scene_files(rig, case.scene)
    frame, light = read_scene(file, read_lights(table)[file])
    gains = estimate_white_balance(frame, entrant.algorithm)
    true_gains = tuple((light[max(frame.cfa.colors.find("G"), 0)] / light).tolist())
    error = angular_error(1 / np.array(gains), light)
    return frame, {"lux": None, "error_degrees": error, "gains": gains, "true_gains": true_gains}


def _simulated(rig: Rig, case: Case, entrant: Entrant) -> tuple[RawFrame, Record]:
    frames: list[RawFrame] = []
    camera = rig.camera(case.camera)
    record = white_balance_trial(
        case.seed,
        entrant.algorithm,
        scene=rig.scene(replace(case, illuminant=None)),
        camera=camera,
        illuminant=case.illuminant,
        lux=case.lux,
        columns=None,
        on_frame=frames.append,
    )
    return frames[0].replace(white_balance=None), record


def _trial(rig: Rig, case: Case, entrant: Entrant) -> Trial:
    frame, record = (_simulated if case.camera else _real)(rig, case, entrant)
    seconds = timed(entrant.algorithm, lambda: estimate_white_balance(frame, entrant.algorithm))[1]
    scores = {key: record[key] for key in ("lux", "error_degrees", "gains", "true_gains")}
    scores["acceptable"] = record["error_degrees"] <= _ACCEPTABLE_DEGREES

    def balanced(gains: str) -> np.ndarray:
        return plainly_developed(frame.replace(white_balance=record[gains]))

    scores |= time_score(seconds, frame.counts)
    return Trial(scores, lambda: (balanced("gains"), balanced("true_gains")))


def _share_within(records: Sequence[Record]) -> tuple[np.ndarray, np.ndarray]:
    errors, limits = (
        np.sort([record["error_degrees"] for record in records]),
        np.linspace(0, 20, 81),
    )
    return limits, 100 * np.searchsorted(errors, limits, side="right") / len(errors)


TASK = Task(
    title="White balance",
    method=(
        "Each scene is lit by each illuminant's spectrum, metered and photographed; the scenes of "
        "a folder with lights.csv are taken as they are, against its measured lights. The error is "
        "the angle between the estimated and the true colour of the light, in the camera's own "
        "channels. A simulated photograph's colours are taken as reflectances, so a cast that it "
        "already has counts against every estimator. "
        "The time includes gathering the statistics."
    ),
    metrics=(
        Metric("error_degrees", "Angular error", "°"),
        Metric(
            "acceptable",
            f"Within {_ACCEPTABLE_DEGREES:g}°",
            "%",
            higher_is_better=True,
            digits=0,
            scale=100,
            is_success_rate=True,
        ),
    ),
    time=COMPUTE_TIME,
    check=_check,
    trial=_trial,
    algorithms=lambda: [name for name in ESTIMATORS.names() if name not in _NOT_AUTOMATIC],
    # With fewer ordinary scenes beside the one-coloured ones, a fixed guess beats grey world.
    scenes=(*COLOR_SCENES, "porch", "city", "foliage", "room"),
    cameras=("full_frame", "phone"),
    illuminants=("A", "FL2", "LED-B3", "D50", "D75"),
    width=288,
    scene_files=_scene_files,
    real_scenes=_real_scenes,
    curves=Curves("Trials within an error", "Angular error (°)", "Trials (%)", _share_within),
)

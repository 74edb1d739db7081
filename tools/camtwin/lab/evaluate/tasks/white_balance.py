"""White-balance estimators, under light whose spectrum is known."""

from collections.abc import Sequence
from dataclasses import replace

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
from camtwin.lab.trials import white_balance_trial
from camtwin.lab.trials.white_balance import COLOR_SCENES
from isp import RawFrame
from isp.control import ESTIMATORS, estimate_white_balance
from isp.settings.specs import parse_spec

_ACCEPTABLE_DEGREES = 3.0
# These are told the light, or where a grey card is.
_NOT_AUTOMATIC = ("preset", "neutral_patch")


def _trial(rig: Rig, case: Case, entrant: Entrant) -> Trial:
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
    frame = frames[0].replace(white_balance=None)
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
        "Each scene is lit by each illuminant's spectrum, metered and photographed. The error is "
        "the angle between the estimated and the true colour of the light, in the camera's own "
        "channels. A photograph's colours are taken as reflectances, so a cast that it already has "
        "counts against every estimator. The time includes gathering the statistics."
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
    check=lambda rig, entrant: ESTIMATORS.create(*parse_spec(entrant.algorithm)),
    trial=_trial,
    algorithms=lambda: [name for name in ESTIMATORS.names() if name not in _NOT_AUTOMATIC],
    scenes=COLOR_SCENES,
    cameras=("full_frame", "phone"),
    illuminants=("A", "FL2", "LED-B3", "D50", "D75"),
    width=288,
    curves=Curves("Trials within an error", "Angular error (°)", "Trials (%)", _share_within),
)

"""Metering modes: how rightly they expose, and how fast the loop follows a change of light."""

from collections.abc import Sequence

import numpy as np

from camtwin.lab.captures import Case, Rig, shoot
from camtwin.lab.evaluate._pictures import plainly_developed
from camtwin.lab.evaluate._task import Curves, Entrant, Metric, Record, Task, Trial
from camtwin.lab.trials import exposure_trial
from camtwin.lab.trials.exposure import EXPOSURE_SCENES, RIGHT_WHITE_LEVEL
from isp import RawFrame
from isp.color import srgb_encode
from isp.control import METERING
from isp.settings.specs import parse_spec


def _trial(rig: Rig, case: Case, entrant: Entrant) -> Trial:
    frames: list[RawFrame] = []
    scene, camera = rig.scene(case), rig.camera(case.camera)
    record = exposure_trial(
        case.seed,
        entrant.algorithm,
        scene=scene,
        camera=camera,
        stops=6.0 if case.seed % 2 else -6.0,
        columns=None,
        on_frame=frames.append,
    )
    frame = frames[0]
    again = shoot(camera, scene.updated({"lux": record["lux"]}), case.seed, exposure=frame.exposure)
    baseline = frame.baseline_stops or 0.0
    stops = float(np.log2(again.truth.white_level / RIGHT_WHITE_LEVEL)) + baseline
    settle_frames = record["settle_frames"]
    scores = {
        **{key: record[key] for key in ("lux", "clipped", "overshoot_stops")},
        "step_stops": record["stops"],
        "exposure_stops": stops,
        "error_stops": abs(stops),
        "settle_frames": len(record["errors"]) if settle_frames is None else settle_frames,
        "step_errors": record["errors"],
    }

    def pictures() -> tuple[np.ndarray, np.ndarray]:
        reflectance = again.truth.image / again.truth.white_level
        lift = -float(np.log2(RIGHT_WHITE_LEVEL))
        shown = again.frame.replace(baseline_stops=lift + baseline)
        return plainly_developed(shown), srgb_encode(np.clip(reflectance, 0, 1))

    return Trial(scores, pictures)


def _step_response(records: Sequence[Record]) -> tuple[np.ndarray, np.ndarray]:
    errors = np.abs([record["step_errors"] for record in records]).mean(axis=0)
    return np.arange(1, len(errors) + 1), errors


TASK = Task(
    title="Automatic exposure",
    method=(
        "The firmware meters a scene until it settles. The error is how far that exposure lies "
        "from an incident-light meter's, which renders a grey card at the subject as middle grey "
        "however bright or dark the scene is. Then the light steps up or down by six stops, and "
        "the frames are counted until exposure stays within a sixth of a stop, 20 at most."
    ),
    metrics=(
        Metric("error_stops", "Exposure error", "stops"),
        Metric("clipped", "Clipped", "%", digits=1, scale=100, highest=1),
        Metric("overshoot_stops", "Overshoot", "stops"),
    ),
    time=Metric("settle_frames", "Time to settle", "frames", digits=1),
    check=lambda rig, entrant: METERING.create(*parse_spec(entrant.algorithm)),
    trial=_trial,
    algorithms=METERING.names,
    scenes=EXPOSURE_SCENES,
    cameras=("full_frame",),
    seeds=2,
    takes_lux=False,
    width=192,
    curves=Curves("After a step of six stops", "Frame", "Mean error (stops)", _step_response),
)

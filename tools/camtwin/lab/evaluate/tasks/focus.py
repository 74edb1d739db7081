"""Focus searches and measures, driving the simulated motor."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from camtwin.lab.captures import Case, Rig, shoot
from camtwin.lab.evaluate._pictures import plainly_developed
from camtwin.lab.evaluate._task import Curves, Entrant, Metric, Record, Task, Trial
from camtwin.lab.trials import focus_trial, stack_trial
from isp.control import MEASURES, SEARCHES, FocalStack, FocusSettings, Window
from isp.control.focus.plane import focus_plane
from isp.settings.specs import parse_spec

_KEPT = ("distance_m", "start", "position", "true_position", "focused", "success", "false_claim")
_COSTS = ("frames", "travel", "reversals")
# Noise would hide the blur.
_SHOWN_LUX = 2000.0
_LIKELY_STACK = 8


def _measure(entrant: Entrant) -> str:
    return str(entrant.variation.get("measure", FocusSettings().measure))


def _check(rig: Rig, entrant: Entrant) -> None:
    SEARCHES.create(*parse_spec(entrant.algorithm))
    MEASURES.create(*parse_spec(_measure(entrant)))


def _trial(rig: Rig, case: Case, entrant: Entrant) -> Trial:
    scene, camera = rig.scene(case), rig.camera(case.camera)
    record = focus_trial(
        case.seed,
        entrant.algorithm,
        _measure(entrant),
        scene=scene,
        camera=camera,
        lux=case.lux,
        columns=None,
        hardware="mix",
        keep=rig.camera_settings.keys(),
    )
    scores = {key: record[key] for key in ("lux", "hardware", *_KEPT, *_COSTS)}
    scores |= {"defocus": abs(record["error"]), "camera_seconds": record["seconds"]}

    def pictures() -> tuple[np.ndarray, np.ndarray]:
        subject = scene.updated({"lux": _SHOWN_LUX, "distance_m": record["distance_m"]})
        glass = record["true_position"] + record["error"] * record["depth_of_focus"]
        found, sharp = (shoot(camera, subject, case.seed, focus=at).frame for at in (glass, None))
        return plainly_developed(found), plainly_developed(sharp)

    middle = (camera.shape[0] // 2, camera.shape[1] // 2)
    return Trial(scores | {"path": record["path"]}, pictures, middle)


def _in_focus_by_frames(records: Sequence[Record]) -> tuple[np.ndarray, np.ndarray]:
    frames = np.sort([record["frames"] for record in records if record["success"]])
    limits = np.geomspace(1, max(60, *(record["frames"] for record in records)), 200)
    return limits, 100 * np.searchsorted(frames, limits, side="right") / len(records)


def _stack_files(rig: Rig, folder: str) -> list[Path]:
    return [Path(str(item)) for item in FocalStack(rig.home / folder).items]


def _stack_trial(rig: Rig, case: Case, entrant: Entrant) -> Trial:
    folder = rig.home / case.scene
    # A stack's three seeds follow one another, so each start is taken once.
    (record,) = stack_trial(
        str(folder), entrant.algorithm, _measure(entrant), starts=[case.seed % 3 / 2]
    )
    kept = ("start", "position", "true_position", "sharpness", "focused", "success", "path")
    scores = {key: record[key] for key in (*kept, "false_claim", *_COSTS)}

    def pictures() -> tuple[np.ndarray, np.ndarray]:
        stack = FocalStack(folder)
        found, sharp = (
            focus_plane(stack.frame(int(record[key])), Window())
            for key in ("position", "true_position")
        )
        white = max(float(np.quantile(sharp, 0.995)), 1e-6)
        return np.dstack([found / white] * 3), np.dstack([sharp / white] * 3)

    return Trial(scores | {"camera_seconds": record["seconds"]}, pictures)


def _likely_stacks(rig: Rig, scenes: Sequence[str]) -> list[str]:
    folders = Counter(Path(scene).parent for scene in scenes if rig.picture_file(scene))
    return [
        f"each picture in {folder} is photographed as a scene; for a focal sweep, give --stack"
        for folder, count in folders.items()
        if count >= _LIKELY_STACK
    ]


_IN_FOCUS = Metric("success", "In focus", "%", True, digits=0, scale=100, is_success_rate=True)
_FRAMES, _TRAVEL = Metric("frames", "Frames", digits=1), Metric("travel", "Travel", digits=1)
_FALSE_CLAIMS = Metric(
    "false_claim", "False claims", "%", digits=0, scale=100, is_success_rate=True
)
_TIME = Metric("camera_seconds", "Time to focus", "ms", digits=0, scale=1000)
_CURVES = Curves(
    "In focus within so many frames", "Frames", "Trials (%)", _in_focus_by_frames, log_x=True
)
_NEED_A_LENS = ("predictive", "phase", "ranging", "hybrid")

_ON_STACKS = Task(
    title="Autofocus on recorded stacks",
    method=(
        "Each search starts from a stack's first, middle and last frame. A stack has no true "
        "focus, so sharpness is the Tenengrad of the middle third of the frame that was found, as "
        "a share of the stack's highest, and a trial is in focus from 95 %. That favours the "
        "measure tenengrad over others. A false claim is a miss that was reported as focused. "
        "Travel is in frames of the stack, and time is at 30 frames a second."
    ),
    metrics=(
        _IN_FOCUS,
        _FRAMES,
        Metric("sharpness", "Sharpness", "%", True, digits=1, scale=100, highest=1),
        _FALSE_CLAIMS,
        _TRAVEL,
    ),
    case_metric=2,
    time=_TIME,
    check=_check,
    trial=_stack_trial,
    algorithms=lambda: [name for name in SEARCHES.names() if name not in _NEED_A_LENS],
    scenes=(),
    cameras=(),
    seeds=3,
    varies=("measure",),
    curves=_CURVES,
    scene_files=_stack_files,
    real_scenes=lambda given: list(dict.fromkeys(str(Path(folder)) for folder in given)),
)

TASK = Task(
    title="Autofocus",
    method=(
        "The seed puts the subject and the lens anywhere in the lens's range. Once exposure has "
        "settled, the search drives the simulated motor, which the seed may make late, open-loop "
        "or both. The sensor is cropped until a depth of focus is a 24th of the range at most. "
        "A trial is in focus if the lens ends that near to the median distance in the middle "
        "third of the frame. Frames and time count everything, also waiting for the motor. A false "
        "claim is a miss that was reported as focused. Defocus is in depths of focus, and travel "
        "in dioptres. Searches that use phase pixels or the range finder have more to go on than "
        "the others. Pictures show the final lens position in good light."
    ),
    metrics=(_IN_FOCUS, _FRAMES, Metric("defocus", "Defocus"), _FALSE_CLAIMS, _TRAVEL),
    case_metric=2,
    time=_TIME,
    check=_check,
    trial=_trial,
    overrides={"scene.distance_m": "each trial draws its own distance"},
    algorithms=SEARCHES.names,
    scenes=(
        *("motorcycle", "astronaut", "cat", "coffee", "rocket"),
        *("color_checker", "slanted_edge", "night", "lamps"),
    ),
    cameras=("full_frame",),
    # Nearly every search succeeds in good light, so half the trials are by moonlight.
    lux=(0.1, 300.0),
    width=320,
    varies=("measure",),
    curves=_CURVES,
    check_scenes=_likely_stacks,
    on_stacks=_ON_STACKS,
)

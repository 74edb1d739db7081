"""Whole ISPs on the same captures, by their pictures or by how well a model does on them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

from camtwin.lab import measure
from camtwin.lab.captures import Capture, Case, Rig
from camtwin.lab.evaluate import _pictures
from camtwin.lab.evaluate._answers import likely_mistakes
from camtwin.lab.evaluate._developers import RIM, Developer
from camtwin.lab.evaluate._quality import (
    CHART_METRICS,
    measure_charts,
    true_picture,
    with_tones_of,
)
from camtwin.lab.evaluate._ranking import by_light
from camtwin.lab.evaluate._task import (
    COMPUTE_TIME,
    HELD_OUT,
    LINED_UP,
    Entrant,
    Metric,
    Record,
    Task,
    Trial,
)
from camtwin.lab.held_exposure import split_exposure
from camtwin.lab.models import ModelScore, barcodes
from isp.errors import SettingError

if TYPE_CHECKING:
    from camtwin.lab.evaluate._sweep import Sweep

# The times of some files, which keep what is cached from outliving an edit.
Stamps = tuple[int, ...]

_FIDELITY = Metric("fidelity", "Fidelity", "dB", higher_is_better=True)
_WIDTH = 384

_METHOD = (
    "Every ISP develops the same RAW frames, which are in focus and carry the true white balance. "
    "Fidelity is the PSNR against the sharp, noise-free scene, after one rising curve has undone "
    "the ISP's exposure and tone curve; local tone mapping and added saturation count against it. "
    "Three charts are shot once for each camera and light, so their scores have no interval. "
    "Colour is the ColorChecker's mean error at matched exposure, and SNR that of its greys at "
    "18 %. Sharpness is the MTF50 of a slanted edge. Texture is the contrast of dead leaves that "
    "is kept from 0.05 to 0.35 cycles a pixel, by the cross spectrum with the truth, which noise "
    "cannot raise. Presets and tunings are timed on one thread; a program's time includes its "
    "start and its files."
)


def _exposed(rig: Rig, entrant: Entrant) -> Rig:
    return replace(rig, exposure=rig.exposure.with_settings(split_exposure(entrant.variation)[0]))


def _check(rig: Rig, entrant: Entrant) -> None:
    Developer.of(_exposed(rig, entrant), entrant)


def _trial(
    model: ModelScore | None, time_limit: float | None, rig: Rig, case: Case, entrant: Entrant
) -> Trial:
    rig, developer = _exposed(rig, entrant), Developer.of(rig, entrant, time_limit)
    capture = rig.capture(case, pixel_for_pixel=model is not None)
    truth = true_picture(capture)
    done = developer.develop(capture.frame, truth)
    image = with_tones_of(truth, done.image)
    fidelity = min(measure.psnr(image, truth, border=RIM), _pictures.HIGHEST_DB)
    scores = {_FIDELITY.key: fidelity} | _pictures.time_score(done.seconds, truth)
    notes = [*done.notes, *likely_mistakes(image, truth)]
    if model is not None:
        prediction, label = model.predict(done.image), model.label(case.scene)
        scores |= {"prediction": prediction, "label": label}
        scores |= {} if model.is_pooled else {"score": model.score([prediction], [label])}
    light = replace(case, scene="", seed=0)
    stamps = (_stamps(rig.camera_files(case.camera)), _stamps(developer.files))
    chart_scores, chart_notes = _charts(rig, light, entrant, time_limit, *stamps)
    spot = _pictures.worst_spot(image, truth)
    return Trial(scores | chart_scores, lambda: (image, truth), spot, (*notes, *chart_notes))


def _stamps(files: list[Path]) -> Stamps:
    return tuple(file.stat().st_mtime_ns for file in files if file.is_file())


@lru_cache(maxsize=4096)
def _charts(
    rig: Rig, light: Case, entrant: Entrant, time_limit: float | None, camera: Stamps, _: Stamps
) -> tuple[Record, list[str]]:
    """Measure once for all scenes, until the camera's or the entrant's files change."""
    still = replace(rig, scene_settings={}, width=max(rig.width or 0, _WIDTH))
    shoot = partial(_chart, still, light, camera)
    return measure_charts(Developer.of(rig, entrant, time_limit), shoot)


@lru_cache(maxsize=3)
def _chart(rig: Rig, light: Case, _: Stamps, name: str) -> Capture:
    """Keep the three charts, since the entrants come one after another."""
    return rig.capture(replace(light, scene=name))


def _model_metric(model: ModelScore) -> Metric:
    if model.metric == "accuracy":
        label = "Read rate" if model.model == barcodes.NAME else "Accuracy"
        return Metric("score", label, "%", True, digits=0, scale=100, is_success_rate=True)

    def of_set(records: Sequence[Record]) -> float:
        return model.score(*([one[key] for one in records] for key in ("prediction", "label")))

    metric = Metric("score", "mAP", higher_is_better=True, digits=3, highest=1, of_set=of_set)
    if model.metric == "map":
        return metric
    unbounded = replace(metric, label="Score", lowest=-float("inf"), highest=float("inf"))
    return unbounded if model.is_pooled else replace(unbounded, of_set=None)


def _for_sweep(sweep: "Sweep", home: Path) -> Task:
    if sweep.model is None:
        if sweep.metric or sweep.labels:
            raise SettingError("a metric and labels go with a model; give --model")
        return replace(TASK, trial=partial(_trial, None, sweep.time_limit))
    model = ModelScore.of(sweep.model, sweep.metric, sweep.labels, home)
    metric = _model_metric(model)
    task = replace(
        TASK,
        method=(
            f"The model {sweep.model} is given each developed picture in 8 bits, and its answers "
            f"are compared with the labels by {model.metric}. A picture file is photographed pixel "
            f"for pixel. {_METHOD}"
        ),
        metrics=(metric, *TASK.metrics),
        case_metric=1,
        trial=partial(_trial, model, sweep.time_limit),
        entrant_files=lambda rig, entrant: [*Developer.of(rig, entrant).files, *model.files],
        check_scenes=model.check,
        curves=by_light(metric),
    )
    if sweep.labels:
        return replace(task, scenes=())
    return replace(task, scenes=barcodes.TUNING_SCENES, lux=barcodes.LUX, width=barcodes.WIDTH)


TASK = Task(
    title="Whole pipelines",
    method=_METHOD,
    metrics=(_FIDELITY, *CHART_METRICS),
    time=COMPUTE_TIME,
    check=_check,
    trial=partial(_trial, None, None),
    overrides=LINED_UP,
    algorithms=lambda: ("neutral", "realtime", "photo", "best"),
    scenes=HELD_OUT,
    cameras=("phone",),
    lux=(20.0, 500.0),
    width=_WIDTH,
    curves=by_light(_FIDELITY),
    entrant_files=lambda rig, entrant: Developer.of(rig, entrant).files,
    for_sweep=_for_sweep,
    is_whole_isp=True,
)

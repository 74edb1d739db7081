"""Denoisers, each at its own place in a plain pipeline, on captures in poor light."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from camtwin.lab.captures import Case, Rig
from camtwin.lab.evaluate import _pictures
from camtwin.lab.evaluate._answers import check_scale, checked_result
from camtwin.lab.evaluate._ranking import by_light
from camtwin.lab.evaluate._task import COMPUTE_TIME, HELD_OUT, LINED_UP, Entrant, Task, Trial, timed
from isp import Pipeline
from isp.errors import unknown_name
from isp.pipeline.configuration import Entry, make_entry
from isp.pipeline.omissions import omissions
from isp.pipeline.stage import DOMAINS, STAGES
from isp.settings.parameters import normal_key
from isp.settings.plugins import is_plugin, load_plugin
from isp.settings.specs import parse_spec
from isp.vision import OPERATIONS

_METRICS = (_pictures.PSNR, _pictures.SSIM, _pictures.DELTA_E)
# What comes before a denoiser of each domain.
_PLAIN = {
    "mosaic": ("levels", "defects"),
    "linear": ("white_balance", "demosaic"),
    "display": ("color_matrix", "gamma"),
}


@dataclass(frozen=True)
class _Denoiser:
    pipeline: Pipeline
    stage_names: list[str]
    operations: list[Callable[[np.ndarray], Any]]


def _denoiser(algorithm: str) -> _Denoiser:
    """Read `none`, a stage, an operation, a plug-in, or built-in ones joined by `+`."""
    stages: dict[str, list[Entry]] = {domain: [] for domain in DOMAINS}
    operations = []
    for spec in [algorithm] if is_plugin(algorithm) else re.split(r"\+(?=\D)", algorithm):
        name, options = parse_spec(spec)
        plugin = load_plugin(name) if is_plugin(name) else None
        is_function = callable(plugin) and not isinstance(plugin, type)
        takes_mosaic = is_function and [*inspect.signature(plugin).parameters][:1] == ["mosaic"]  # type: ignore[arg-type]
        if takes_mosaic or isinstance(plugin, type) or normal_key(name) in STAGES.names():
            entry = make_entry(name, options)
            stages[entry.stage.takes[0]].append(entry)
        elif is_plugin(name) or normal_key(name) in OPERATIONS.names():
            operations.append(OPERATIONS.create(name, options))
        elif normal_key(name) != "none":
            known = ["none", "denoise", "color_denoise", *OPERATIONS.names()]
            raise unknown_name("denoiser", name, known)
    chain = [stage for domain in DOMAINS for stage in (*_PLAIN[domain], *stages[domain])]
    names = [entry.stage.name for entries in stages.values() for entry in entries]
    return _Denoiser(Pipeline(chain), names, operations)  # type: ignore[arg-type]


def _trial(rig: Rig, case: Case, entrant: Entrant) -> Trial:
    capture, denoiser = rig.capture(case), _denoiser(entrant.algorithm)
    plain = _denoiser("none").pipeline.updated({"defects.enabled": False})
    truth = plain.process(capture.without_noise(), dtype="float32", threads=1).image
    develop = partial(denoiser.pipeline.process, capture.frame, dtype="float32", threads=1)
    result, seconds = timed(
        entrant.algorithm,
        develop,
        lambda done: sum(map(done.timings.__getitem__, denoiser.stage_names)),
    )
    if is_plugin(entrant.algorithm) and denoiser.stage_names:
        # The stages that follow would clip a wrong scale out of sight.
        for before, after in pairwise(denoiser.pipeline.taps(capture.frame)):
            if after.name in denoiser.stage_names:
                check_scale(after.data, before.data, entrant.label)
    image = result.image
    for index, operation in enumerate(denoiser.operations):
        given, spent = timed(f"{entrant.algorithm} {index}", partial(_on_copy, operation, image))
        image, seconds = checked_result(given, truth.shape, entrant.label), seconds + spent
        check_scale(image, truth, entrant.label)
    # The truth lacks the lens corrections too, so their absence is no news.
    notes = tuple(note for note in result.notes if note not in omissions(capture.frame, ()))
    return _pictures.compared(image, truth, _METRICS, seconds, notes)


def _on_copy(operation: Callable[[np.ndarray], Any], image: np.ndarray) -> Any:
    return operation(image.copy())


TASK = Task(
    title="Denoising",
    method=(
        "A simulated RAW frame goes through levels, defect correction, the true white balance, "
        "demosaicing, the colour matrix and the sRGB curve. A stage takes its own place in that "
        "chain, and an operation follows it. The result is compared with the same frame developed "
        "without any noise. The time is the denoiser's alone."
    ),
    metrics=_METRICS,
    time=COMPUTE_TIME,
    check=lambda rig, entrant: _denoiser(entrant.algorithm),
    trial=_trial,
    overrides=LINED_UP,
    algorithms=lambda: (
        *("none", "denoise:method=range", "denoise:method=median", "denoise", "color_denoise"),
        *("denoise+color_denoise", "gaussian", "median", "wavelet_denoise"),
    ),
    scenes=HELD_OUT,
    cameras=("phone",),
    # In better light there is so little noise that doing nothing beats a plain filter.
    lux=(2.0, 5.0, 20.0),
    width=384,
    curves=by_light(_pictures.PSNR),
)

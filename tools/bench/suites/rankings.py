"""Trivial answers lose every ranking, and LibRaw's place among the presets."""

from collections.abc import Iterator

import numpy as np

from bench.timing import Figure
from bench.trivial_answers import PLAINEST, contest
from camtwin.lab.evaluate import Sweep, evaluate


def libraw(path: str) -> np.ndarray:
    """Develop a DNG as the manual's example does."""
    import rawpy

    with rawpy.imread(path) as raw:
        return raw.postprocess(use_camera_wb=True, no_auto_bright=True, gamma=(2.4, 12.92))


def run() -> Iterator[Figure]:
    """Yield the margins of trivial answers, and the scores of whole ISPs."""
    for kind, plainest in PLAINEST.items():
        place = next(one.rank for one in contest(kind, None).ranking if one.algorithm == plainest)
        yield Figure(f"{kind}: {plainest} among trivial answers", place or 4, "place", at_most=1)
    presets, plugins = ("neutral", "realtime", "photo"), (f"{__file__}:libraw",)
    sweep = Sweep(
        kind="pipeline", algorithms=presets, plugins=plugins, scenes=("porch", "foliage"), lux=(50,)
    )
    for one in evaluate(sweep).ranking:
        for key, score in one.scores.items():
            yield Figure(f"{one.algorithm.rpartition(':')[2]}: {key}", score.value, "")

"""What tuning gains on unseen scenes, and the boundary scoring against its published anchor."""

from collections.abc import Iterator

import numpy as np

from bench.data import DATA
from bench.timing import Figure
from camtwin.lab.evaluate import Sweep, evaluate
from camtwin.lab.evaluate._boundaries import best_f_measure, count_matches, read_boundaries
from camtwin.lab.tune import Tuning, tune


def run() -> Iterator[Figure]:
    """Yield the gains of tuning, and the check of the boundary scoring."""
    for preset in ("realtime", "photo"):
        tuned = tune(Tuning(preset=preset))
        name, gain = f"{preset}, phone at 5 lux, unseen scenes", tuned.unseen["psnr"]
        yield Figure(f"{name}: PSNR before", gain.before, "dB")
        yield Figure(f"{name}: PSNR gain", gain.change.value, "dB", at_least=0.01)
        yield Figure(f"{name}: its interval from", gain.change.low or 0.0, "dB")
        yield Figure(f"{name}: improved", gain.scenes_improved or 0, f"of {len(tuned.test_scenes)}")

    counts = []
    for file in sorted((DATA / "bsds/groundTruth").glob("*.mat")):
        drawn = read_boundaries(file)
        each = [count_matches(drawn[i], drawn[:i] + drawn[i + 1 :]) for i in range(len(drawn))]
        counts.append(np.mean(each, axis=0))
    agreement = best_f_measure(np.mean(counts, axis=0))
    yield Figure(
        "BSDS: each annotator against the others (published 0.80)", agreement, "F", 0.77, 0.83
    )
    sweep = Sweep(kind="edges", scenes=(DATA / "bsds",), algorithms=("canny:sigma=2",))
    canny = evaluate(sweep, workers=None).ranking[0].scores["ods"]
    yield Figure("BSDS, these 20 images: Canny with sigma 2", canny.value, "ODS")

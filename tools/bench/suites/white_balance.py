"""White balance on real scenes whose light was measured."""

import time
from collections.abc import Iterator

from bench.data import DATA
from bench.timing import Figure
from camtwin.lab.calibrate import calibrate
from camtwin.lab.evaluate import Sweep, evaluate


def run() -> Iterator[Figure]:
    folder = DATA / "white_balance"
    if not folder.is_dir():
        return
    algorithms = ("default", "gray_edge", "gray_world")
    results = evaluate(Sweep(kind="white-balance", scenes=(folder,), algorithms=algorithms))
    yield Figure("real scenes: failed trials", len(results.failures), "", at_most=0)
    for standing in results.ranking:
        name, error = standing.algorithm, standing.scores["error_degrees"].value
        bound = 3.2 if name == "default" else None
        yield Figure(f"real scenes, {name}: mean error", error, "degrees", at_most=bound)
    started = time.process_time()
    values = calibrate(lights=folder).values
    seconds = time.process_time() - started
    label = "real scenes, learned, in three folds"
    yield Figure(
        f"{label}: mean error", values["light_error_degrees"].value, "degrees", at_most=2.3
    )
    yield Figure(f"{label}: median error", values["light_error_median_degrees"].value, "degrees")
    yield Figure("reading, cross-validating and training: processor time", seconds, "s")

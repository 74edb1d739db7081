"""What tuning for a barcode reader gains on unseen labels, in dim light and motion."""

from collections.abc import Iterator

from bench.timing import Figure
from camtwin.lab.tune import Tuning, tune


def run() -> Iterator[Figure]:
    """Yield the figures of docs/tune.md."""
    tuned = tune(Tuning(model="barcodes", preset="realtime", evaluations=40))
    gain, name = tuned.unseen["accuracy"], f"{len(tuned.test_scenes)} unseen barcodes"
    yield Figure(f"{name}: read before", 100 * gain.before, "%")
    yield Figure(f"{name}: read after", 100 * gain.after, "%")
    half = gain.change.value - (gain.change.low or 0.0)
    yield Figure(f"{name}: half the gain's 95 % interval", 100 * half, "points")
    yield Figure(f"{name}: gain", 100 * gain.change.value, "points", at_least=max(200 * half, 1))
    for key, value in tuned.exposure.items():
        yield Figure(f"tuned {key}", 1000 * value, "ms")

"""What tuning for a barcode reader gains on unseen labels, in dim light and motion."""

from collections.abc import Iterator

from bench.timing import Figure
from camtwin.lab.tune import Tuning, tune

_TIME = "firmware.exposure.seconds"
_SEARCHED = (f"{_TIME}=0.001:0.033", "denoise.method", "denoise.strength", "sharpen.amount")


def run() -> Iterator[Figure]:
    """Yield the read rates before and after tuning."""
    usual = Tuning(model="barcodes", preset="realtime", evaluations=40)
    # The usual start blurs every label. This one is what a careful user might have set.
    careful = usual.updated({"settings": {_TIME: 1 / 250}, "parameters": _SEARCHED})
    for name, tuning, can_be_read in (
        ("50 lux, from 1/30 s", usual, True),
        ("50 lux, from 1/250 s", careful, True),
        ("10 lux, from 1/250 s", careful.updated({"lux": (10,)}), False),
    ):
        tuned = tune(tuning)
        gain = tuned.unseen["accuracy"]
        low, high = (100 * (end or 0.0) for end in (gain.change.low, gain.change.high))
        yield Figure(f"{name}: unseen barcodes read before", 100 * gain.before, "%")
        yield Figure(f"{name}: unseen barcodes read after", 100 * gain.after, "%")
        least = high - low if can_be_read else None
        yield Figure(f"{name}: gain", 100 * gain.change.value, "points", at_least=least)
        yield Figure(f"{name}: its 95 % interval from", low, "points")
        yield Figure(f"{name}: its 95 % interval to", high, "points")
        yield Figure(f"{name}: tuned exposure time", 1000 * tuned.exposure[_TIME], "ms")

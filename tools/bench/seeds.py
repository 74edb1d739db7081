"""The seeds of the simulated firmware trials."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np

TRIALS = int(os.environ.get("CAMTWIN_TRIALS") or 200)
# The algorithms were tuned on seeds under 20,000.
SEEDS = range(20_000, 20_000 + TRIALS)


def mean_of(records: Iterable[dict[str, Any]], key: str) -> float:
    """Return the mean of one result over trials."""
    return float(np.mean([record[key] for record in records]))

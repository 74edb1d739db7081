"""Timing that survives a noisy machine: rivals take turns, and medians are compared."""

import statistics
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    """One measured figure, and the bound that it should keep."""

    name: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None

    @property
    def missed(self) -> bool:
        """Whether the figure lies outside its bound."""
        too_low = self.at_least is not None and not self.value >= self.at_least
        return too_low or (self.at_most is not None and not self.value <= self.at_most)


def race(
    rivals: Mapping[str, Callable[[], object]], rounds: int = 7, burst: int = 1
) -> dict[str, float]:
    """Return each rival's median seconds over interleaved rounds, after one call to warm up.

    In each round a rival runs `burst` times in a row, as it would on video.
    """
    for run in rivals.values():
        run()
    samples: dict[str, list[float]] = {name: [] for name in rivals}
    for _ in range(rounds):
        for name, run in rivals.items():
            for _ in range(burst):
                start = time.perf_counter()
                run()
                samples[name].append(time.perf_counter() - start)
    return {name: statistics.median(seconds) for name, seconds in samples.items()}

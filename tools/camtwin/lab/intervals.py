"""Confidence intervals in which the scene, not the trial, is the unit.

Trials on one scene share its content, so a hundred seeds say little more about the next scene than
ten do. Every scene weighs the same, and the variance comes from leaving out one scene at a time
(the jackknife). For a plain mean that is exactly Student's interval over the scenes' means; it also
serves pooled scores such as the F-measure.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

CONFIDENCE = 0.95
# A score of the whole set is worked out anew for each group of scenes that is left out.
_MOST_GROUPS = 20


@dataclass(frozen=True)
class Estimate:
    """A value and its interval. One scene gives no interval."""

    value: float
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True)
class Jackknife:
    """A statistic of all scenes, and of all but each one in turn."""

    value: float
    without_each: np.ndarray

    @classmethod
    def of(cls, scene_means: np.ndarray, pool: Callable[[np.ndarray], float]) -> "Jackknife":
        """Take (scenes, parts) means, and the function that makes one number of mean parts."""
        count, total = len(scene_means), scene_means.sum(axis=0)
        others = (total - scene_means) / (count - 1) if count > 1 else []
        return cls(pool(total / count), np.array([pool(means) for means in others]))

    @classmethod
    def of_set(
        cls, scenes: Sequence[Sequence[Any]], score: Callable[[list[Any]], float]
    ) -> "Jackknife":
        """Take each scene's items, and a score of many items that is no mean, such as mAP."""
        count = min(len(scenes), _MOST_GROUPS)

        def without(group: int | None) -> float:
            kept = (items for index, items in enumerate(scenes) if index % count != group)
            return score([item for items in kept for item in items])

        return cls(without(None), np.array([without(one) for one in range(count) if count > 1]))

    def __sub__(self, other: "Jackknife") -> "Jackknife":
        """Pair two entrants scene by scene, which cancels how hard each scene is."""
        return Jackknife(self.value - other.value, self.without_each - other.without_each)

    @property
    def _variance(self) -> float:
        return (len(self.without_each) - 1) * float(self.without_each.var())

    @property
    def _quantile(self) -> float:
        return float(stdtrit(len(self.without_each) - 1, (1 + CONFIDENCE) / 2))

    def estimate(self, lowest: float = -math.inf, highest: float = math.inf) -> Estimate:
        """Return Student's interval, less what lies beyond the values that are possible."""
        if len(self.without_each) < 2:
            return Estimate(self.value)
        half = self._quantile * math.sqrt(self._variance)
        low, high = max(self.value - half, lowest), min(self.value + half, highest)
        return Estimate(self.value, min(low, self.value), max(high, self.value))

    def rate_estimate(self, trials: int) -> Estimate:
        """Return Wilson's interval for the number of independent trials that these are worth.

        Unlike Student's, it stays within 0..1 and does not shrink to nothing at a perfect score.
        """
        if len(self.without_each) < 2:
            return Estimate(self.value)
        rate, spread = self.value, max(self.value * (1 - self.value), 0.0)
        worth = min(trials, spread / self._variance) if self._variance > 1e-12 else trials
        weight = self._quantile**2 / worth
        middle = (rate + weight / 2) / (1 + weight)
        half = math.sqrt(weight * spread + weight**2 / 4) / (1 + weight)
        return Estimate(rate, max(min(middle - half, rate), 0), min(max(middle + half, rate), 1))

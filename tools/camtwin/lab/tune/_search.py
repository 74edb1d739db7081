"""SciPy's differential evolution over all axes, then Nelder-Mead on the real ones."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import optimize, stats

from camtwin.lab.tune._space import Axis

Settings = dict[str, Any]
# What compares two settings: the milliseconds over the budget first, then the loss.
Cost = tuple[float, float]

_GLOBAL_SHARE = 0.6
_SIMPLEX_SIZE = 0.08
# Puts every setting that is too slow behind every one that is not, for the optimisers.
_OVER_BUDGET = 1e9


class _Spent(Exception):
    """Ends an optimiser from inside its objective."""


class Search:
    """Remembers every setting that was tried, so that the best survives an early stop."""

    def __init__(self, axes: Sequence[Axis], cost: Callable[[Settings], Cost]) -> None:
        self._axes, self._cost = axes, cost
        self._tried: dict[str, Cost] = {}
        self._limit, self._deadline = 0, math.inf
        self._best_place = np.array([axis.start_place for axis in axes])
        self.best: Settings = {}
        self.best_cost: Cost = (math.inf, math.inf)

    @property
    def evaluations(self) -> int:
        return len(self._tried)

    def run(self, evaluations: int, seconds: float | None, seed: int) -> None:
        """Search until the evaluations or the seconds are used up, or nothing improves."""
        started, real = time.monotonic(), [not axis.choices for axis in self._axes]
        self._try(self._best_place)
        for share, phase in ((_GLOBAL_SHARE if any(real) else 1, self._evolve), (1, self._refine)):
            self._limit = round(share * evaluations)
            self._deadline = started + share * (seconds or math.inf)
            with suppress(_Spent):
                phase(np.random.default_rng(seed))

    def _evolve(self, random: np.random.Generator) -> None:
        count = len(self._axes)
        size = max(6, min(self._limit // 6, 10 * count))
        population = stats.qmc.LatinHypercube(count, seed=random).random(size)
        population[0] = self._best_place
        optimize.differential_evolution(
            self._objective,
            [(0, 1)] * count,
            init=population,
            seed=random,
            maxiter=self._limit,
            tol=0,
            polish=False,
        )

    def _refine(self, _: np.random.Generator) -> None:
        real, base = np.flatnonzero([not axis.choices for axis in self._axes]), self._best_place
        if not real.size:
            return

        def objective(values: np.ndarray) -> float:
            place = base.copy()
            place[real] = values
            return self._objective(place)

        inwards = np.diag(np.where(base[real] < 0.5, _SIMPLEX_SIZE, -_SIMPLEX_SIZE))
        simplex = np.vstack([base[real], base[real] + inwards])
        options = {"initial_simplex": simplex, "xatol": 1e-3, "maxfev": 4 * self._limit}
        bounds = [(0, 1)] * real.size
        optimize.minimize(
            objective, base[real], method="Nelder-Mead", bounds=bounds, options=options
        )

    def _objective(self, place: np.ndarray) -> float:
        if self.evaluations >= self._limit or time.monotonic() > self._deadline:
            raise _Spent
        excess, loss = self._try(place)
        return min(_OVER_BUDGET * (1 + excess) if excess else loss, _OVER_BUDGET**2)

    def _try(self, place: np.ndarray) -> Cost:
        settings = {axis.path: axis.value(at) for axis, at in zip(self._axes, place, strict=True)}
        key = repr(settings)
        if key not in self._tried:
            cost = self._tried[key] = self._cost(settings)
            if cost < self.best_cost:
                self.best, self.best_cost, self._best_place = settings, cost, place.copy()
        return self._tried[key]

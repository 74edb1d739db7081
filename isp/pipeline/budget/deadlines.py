"""Time budgets, and the record of how frames kept them."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from isp.errors import SettingError
from isp.settings.parameters import Parameters, normal_key

TOTAL = "total"
_ITEM = re.compile(r"(?:([^=]+)=)?\s*(\d+\.?\d*(?:e-?\d+)?|\.\d+)\s*(ms|s|fps)?", re.IGNORECASE)
# Times are counted in bins 1 % wide, so any number of frames takes the same memory.
_BIN = math.log(1.01)
_SHORTEST_SECONDS = 1e-7


class Budget(Parameters):
    """How long a frame may take: in all, in single stages, or both."""

    seconds: PositiveFloat | None = None
    """For the whole pipeline."""
    stages: dict[str, PositiveFloat] = Field(default_factory=dict)
    """Seconds for each of these stages."""

    @classmethod
    def error_prefix(cls) -> str:
        return "budget."

    @field_validator("stages")
    @classmethod
    def _spelled(cls, stages: dict[str, float]) -> dict[str, float]:
        return {normal_key(name): seconds for name, seconds in stages.items()}

    @model_validator(mode="after")
    def _total_is_no_stage(self) -> Self:
        if TOTAL in self.stages:
            raise ValueError("give the total as seconds, not among the stages")
        return self

    @classmethod
    def parse(cls, text: str | Iterable[str]) -> Self:
        """Read `8ms`, `0.008s`, `60fps` or `10ms,denoise=3ms`. A bare number is milliseconds."""
        items = []
        for part in [text] if isinstance(text, str) else text:
            if re.search(r"\d,\d", part):
                raise SettingError(f"budget '{part}': write decimals with a point, not a comma")
            items += part.split(",")
        limits = {}
        for item in items:
            match = _ITEM.fullmatch(item.strip())
            if match is None or not float(match[2]):
                raise SettingError(
                    f"'{item}' is not a budget: write a time above 0 as 8ms, 60fps or denoise=3ms"
                )
            number, unit = float(match[2]), (match[3] or "ms").lower()
            seconds = {"ms": number / 1000, "s": number, "fps": 1 / number}[unit]
            limits[normal_key(match[1] or TOTAL)] = seconds
        return cls(seconds=limits.pop(TOTAL, None), stages=limits)

    @property
    def limits(self) -> dict[str, float]:
        """Seconds by stage, and under "total"."""
        return self.stages | ({TOTAL: self.seconds} if self.seconds else {})

    def overruns(self, timings: Mapping[str, float]) -> list[str]:
        """Name the deadlines that these seconds by stage miss: stages, and "total"."""
        spent = {**timings, TOTAL: sum(timings.values())}
        return [name for name, limit in self.limits.items() if spent.get(name, 0) > limit]


@dataclass(frozen=True)
class Latency:
    """The times of one stage, or of the total. Percentiles are exact to half a per cent."""

    p50_seconds: float
    p99_seconds: float
    longest_seconds: float
    budget_seconds: float | None
    missed: int
    frames: int


class Timekeeper:
    """Gathers the times of any number of frames in bounded memory.

    Attributes
    ----------
    frames, missed
        How many frames there were, and how many missed at least one deadline.
    """

    def __init__(self, budget: Budget | None = None) -> None:
        self.budget = budget or Budget()
        self.frames = self.missed = 0
        self._bins: dict[str, Counter[int]] = defaultdict(Counter)
        self._longest: dict[str, float] = defaultdict(float)
        self._overruns: Counter[str] = Counter()

    def add(self, timings: Mapping[str, float]) -> None:
        """Count one frame's seconds by stage, such as `Result.timings`."""
        for name, seconds in {**timings, TOTAL: sum(timings.values())}.items():
            self._bins[name][round(math.log(max(seconds, _SHORTEST_SECONDS)) / _BIN)] += 1
            self._longest[name] = max(self._longest[name], seconds)
        overruns = self.budget.overruns(timings)
        self._overruns.update(overruns)
        self.frames += 1
        self.missed += bool(overruns)

    def latencies(self) -> dict[str, Latency]:
        """Return each stage's times, and last those of the "total"."""
        return {
            name: Latency(
                self._percentile(name, 50),
                self._percentile(name, 99),
                self._longest[name],
                self.budget.limits.get(name),
                self._overruns[name],
                self._bins[name].total(),
            )
            for name in sorted(self._bins, key=lambda name: name == TOTAL)
        }

    def _percentile(self, name: str, percent: int) -> float:
        bins = self._bins[name]
        wanted = percent * bins.total() / 100
        for index in sorted(bins):
            wanted -= bins[index]
            if wanted <= 0:
                break
        return min(math.exp(index * _BIN), self._longest[name])

"""What is known of a camera so far, and how each value came to be known."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

Source = Literal["measured", "file", "assumed"]


@dataclass(frozen=True)
class Value:
    """One property of the camera."""

    value: Any
    source: Source
    """Fitted to the counts ("measured"), stated by the files ("file"), or "assumed"."""
    how: str


@dataclass
class Findings:
    """The values, and the settings that follow from them for the twin and for the ISP."""

    values: dict[str, Value] = field(default_factory=dict)
    twin: dict[str, Any] = field(default_factory=dict)
    tuning: dict[str, Any] = field(default_factory=dict)
    side_files: dict[str, str | bytes | np.ndarray] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def record(self, name: str, value: Any, source: Source, how: str) -> None:
        """Keep a value, unless it is NaN or would replace a measured one by a lesser."""
        if isinstance(value, float | np.floating) and not np.isfinite(value):
            return
        if source == "measured" or not self.is_measured(name):
            self.values[name] = Value(rounded(value), source, how)

    def is_measured(self, name: str) -> bool:
        """Whether this value was fitted to counts."""
        return name in self.values and self.values[name].source == "measured"

    @property
    def span_dn(self) -> float:
        """The counts from black to the stated white."""
        return self["white_level_dn"] - float(np.mean(self["black_level_dn"]))

    def __getitem__(self, name: str) -> Any:
        return self.values[name].value


def rounded(value: Any) -> Any:
    """Return plain Python values with six digits, which is more than any fit here resolves."""
    if isinstance(value, np.ndarray | np.generic):
        return rounded(value.tolist())
    if isinstance(value, dict):
        return {key: rounded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [rounded(item) for item in value]
    return float(f"{value:.6g}") if isinstance(value, float) else value

"""Lamps that are dimmed by switching them on and off, as LEDs are."""

import numpy as np
from pydantic import Field

from isp.settings.parameters import Parameters


class Pulse(Parameters):
    """A square wave whose mean is 1, so a lamp looks as bright to the eye with it as without."""

    hertz: float = Field(gt=0, le=1e6)
    """Pulses a second."""
    duty: float = Field(default=0.1, ge=1e-4, le=1)
    """The share of the time for which the lamp is on."""
    phase: float = Field(default=0.0, ge=0, le=1)
    """When a pulse starts, in periods after the clock's zero."""

    def light_during(self, start_seconds: np.ndarray, seconds: float) -> np.ndarray:
        """Return the mean light over exposures that start at these times."""
        start = (start_seconds * self.hertz - self.phase) % 1
        periods = seconds * self.hertz
        whole, rest = np.divmod(start + periods, 1)
        lit = whole * self.duty + np.minimum(rest, self.duty) - np.minimum(start, self.duty)
        return np.maximum(lit, 0) / (self.duty * periods)

"""Ending a hunt between two settings, when the one between them does not exist."""

_SAME_STOPS = 0.05
_REMEMBERED_FRAMES = 8


class Hunt:
    """Notices an error that comes back after a correction that went too far, and accepts it.

    That happens where a device rounds its settings coarsely, and reports them as commanded.
    """

    def __init__(self, tolerance_stops: float) -> None:
        self._tolerance = tolerance_stops
        self._errors: list[float] = []
        self._accepted: float | None = None

    def accepts(self, error: float) -> bool:
        """Take the stops by which a frame with the requested settings is too bright."""
        if self._accepted is not None and abs(error - self._accepted) < self._tolerance:
            return True
        self._accepted = None
        if abs(error) < self._tolerance:
            self._errors.clear()
            return False
        was_worse = False
        for earlier in reversed(self._errors):
            if was_worse and abs(earlier - error) < _SAME_STOPS:
                self._accepted, self._errors = error, []
                return True
            was_worse |= earlier * error < 0 and abs(earlier) > abs(error) - _SAME_STOPS
        self._errors = [*self._errors[-_REMEMBERED_FRAMES:], error]
        return False

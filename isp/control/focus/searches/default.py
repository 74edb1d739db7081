"""The search to use unless there is a reason for another."""

from isp.control.focus.probe import Probe
from isp.control.focus.searches import SEARCHES
from isp.control.focus.searches.classic import hill_climbing


@SEARCHES.register
def default(lens: Probe) -> float | None:
    """Contrast detection."""
    return hill_climbing(lens)

"""The search to use unless there is a reason for another."""

from isp.control.focus.probe import Probe
from isp.control.focus.searches import SEARCHES
from isp.control.focus.searches.adaptive import adaptive
from isp.control.focus.searches.predictive import predictive


@SEARCHES.register
def default(lens: Probe) -> float | None:
    """Contrast alone: `predictive` where the lens is known, and else `adaptive`."""
    return adaptive(lens) if lens.depth_of_focus is None else predictive(lens)

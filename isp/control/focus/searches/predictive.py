"""A contrast search that uses the lens model: predict the subject's distance, go there, verify."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from isp.control.focus.defocus import misfit
from isp.control.focus.probe import Probe, View
from isp.control.focus.searches import SEARCHES
from isp.control.focus.spectrum import responds_to_focus
from isp.errors import SettingError

# All in depths of focus.
_CLOSE_ENOUGH = 0.35
_FLANK = 2.0
_FIRST_STEP = 5.0
_CERTAINTY = 0.99


def lens_model(lens: Probe, search: str) -> tuple[float, float]:
    """Return the depth of focus and the blur for each dioptre, or say that they are unknown."""
    if lens.depth_of_focus is None or lens.blur_per_dioptre is None:
        raise SettingError(
            f"the search '{search}' needs a lens model, which this camera or stack lacks"
        )
    return lens.depth_of_focus, lens.blur_per_dioptre


@SEARCHES.register
def predictive(lens: Probe, *, frames: Annotated[int, Field(ge=3, le=50)] = 12) -> float | None:
    """Fit the lens's blur to the frames' spectra, go to the predicted focus, and verify it."""
    return refine(lens, [lens.look(lens.start)], frames)


def refine(lens: Probe, views: list[View], frames: int = 12) -> float | None:
    """Go on from these views until the lens stands where all of them place the subject."""
    depth, blur = lens_model(lens, "predictive")
    depth = max(depth, lens.step)
    span, middle = lens.maximum - lens.minimum, (lens.minimum + lens.maximum) / 2
    if span <= 2 * depth:
        lens.verdict = True
        return middle
    # Trials beyond the ends reveal a subject that is too close to focus on.
    trials = np.arange(lens.minimum - depth, lens.maximum + span / 4, max(depth / 8, span / 1000))
    cell = float(np.sqrt(np.prod(views[0].frame.cfa.period)))
    if len(views) == 1:
        stride = min(max(_FIRST_STEP * depth, span / 5), span / 2)
        views.append(lens.look(views[0].position + np.copysign(stride, middle - views[0].position)))
    while True:
        places = np.array([view.position for view in views])
        spectra = [view.spectrum for view in views]
        if not responds_to_focus(spectra):
            unseen = _largest_gap(lens, places, 2 * _FLANK * depth)
            if unseen is None or len(views) >= frames:
                return None
            views.append(lens.look(unseen))
            continue
        cost = misfit(spectra, np.abs(trials[:, None] - places) * blur / cell)
        best = float(trials[cost.argmin()])
        # Where the model fits worse than it should, it is trusted that much less.
        freedom = (len(views) - 1) * np.count_nonzero(spectra[0].independent >= 1)
        belief = np.exp((cost.min() - cost) / (2 * max(cost.min() / freedom, 1.0)))
        certain = belief[np.abs(trials - best) < 0.75 * depth].sum() > _CERTAINTY * belief.sum()
        target = lens.nearest(best)
        offsets = (places - target) / depth
        flanked = ((np.abs(offsets) > 0.8) & (np.abs(offsets) < 2 * _FLANK)).any()
        arrived = abs(offsets[-1]) <= _CLOSE_ENOUGH + lens.step / depth / 2
        out_of_reach = abs(best - target) > depth
        if len(views) >= frames or (arrived and flanked and (certain or out_of_reach)):
            lens.verdict = bool(certain and not out_of_reach)
            return float(places[-1]) if arrived else target
        visited = np.abs(offsets).min() < 0.8
        if (certain and flanked) or not (visited or certain):
            views.append(lens.look(target))
        else:
            views.append(lens.look(_flank(lens, places, target, _FLANK * depth)))


def _largest_gap(lens: Probe, places: np.ndarray, reach: float) -> float | None:
    """Return the position farthest from all that were seen, unless it is within `reach` of one."""
    margin = min(reach / 2, (lens.maximum - lens.minimum) / 8)
    options = np.linspace(lens.minimum + margin, lens.maximum - margin, 65)
    distances = np.abs(options[:, None] - places).min(axis=1)
    enough = min(reach, (lens.maximum - lens.minimum) / 5)
    return float(options[distances.argmax()]) if distances.max() > enough else None


def _flank(lens: Probe, places: Sequence[float] | np.ndarray, peak: float, offset: float) -> float:
    """Pick the side of the peak that has been seen less, and else the side the lens is on."""
    sides = [
        side for side in (peak - offset, peak + offset) if lens.minimum <= side <= lens.maximum
    ]
    sides = sides or [lens.minimum, lens.maximum]

    def seen(side: float) -> tuple[int, float]:
        return sum(abs(place - side) < 0.6 * offset for place in places), abs(side - places[-1])

    return min(sides, key=seen)

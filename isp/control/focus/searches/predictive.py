"""A contrast search that uses the lens model: predict the subject's distance, go there, verify."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from isp.control.focus.defocus import misfit
from isp.control.focus.probe import Probe, View
from isp.control.focus.searches import SEARCHES
from isp.control.focus.spectrum import responds_to_focus

# All in depths of focus.
_CLOSE_ENOUGH = 0.4
_FLANK = 2.0
_FIRST_STEP = 5.0
_SCAN_SPACING = 6.0

_CERTAINTY = 0.99
_MOST_FRAMES = 20


def depth_of_focus(lens: Probe) -> float:
    """Return the depth of focus, or one motor step if that is more. It needs a lens model."""
    lens.blur_per_dioptre(lens.start)
    return max(lens.depth_of_focus or 0.0, lens.step)


@SEARCHES.register
def predictive(
    lens: Probe, *, frames: Annotated[int, Field(ge=3, le=50)] = _MOST_FRAMES
) -> float | None:
    """Fit the lens's blur to the frames' spectra, go to the predicted focus, and verify it."""
    return refine(lens, [lens.look(lens.start)], frames)


def refine(lens: Probe, views: list[View], frames: int = _MOST_FRAMES) -> float | None:
    """Go on from these views until the lens stands where all of them place the subject.

    Frames taken on the way count too, so the aim improves while the lens travels.
    """
    depth = depth_of_focus(lens)
    span, middle = lens.maximum - lens.minimum, (lens.minimum + lens.maximum) / 2
    if span <= 2 * depth:
        lens.verdict = True
        return middle
    aim = views[-1].position
    if len(views) == 1:
        aim += math.copysign(min(max(_FIRST_STEP * depth, span / 5), span / 2), middle - aim)
        views.append(lens.look(aim, wait=False))
    while not responds_to_focus([view.spectrum for view in views]):
        if abs(views[-1].position - aim) < depth or views[-1].steady:
            unseen = _least_seen(lens, views, min(_SCAN_SPACING * depth, span / 5))
            if unseen is None:
                # Detail too faint to vouch for still gives a better guess than the start does.
                lens.verdict = False
                return _locate(lens, views, depth)[0]
            aim = unseen
        if len(views) >= frames:
            return None
        views.append(lens.look(aim, wait=False))
    while True:
        best, certain = _locate(lens, views, depth)
        target = lens.nearest(best)
        offsets = np.abs([view.position - target for view in views]) / depth
        # The peak itself is flat. It is a frame on its slope that pins it down.
        flanked = ((offsets > 0.8) & (offsets < 2 * _FLANK)).any()
        out_of_reach = abs(best - target) > depth
        decided = flanked and (certain or out_of_reach)
        close = _CLOSE_ENOUGH + lens.step / depth / 2
        if (decided and offsets[-1] <= close and views[-1].steady) or len(views) >= frames:
            # The frame at the answer must bear the model out, by being about the sharpest of all.
            details = [view.spectrum.detail for view in views]
            lens.verdict = certain and not out_of_reach and details[-1] >= 0.7 * max(details)
            return views[-1].position if offsets[-1] <= close else None
        if decided:
            # A small correction would only set the lens ringing again.
            aim = aim if abs(aim - target) <= close * depth / 2 else target
        elif offsets.min() >= 0.8 and (flanked or not certain):
            aim = target
        else:
            aim = _flank(lens, views, target, _FLANK * depth)
        views.append(lens.look(aim, wait=False))


def _locate(lens: Probe, views: list[View], depth: float) -> tuple[float, bool]:
    """Return the likeliest dioptres, and whether the subject is surely within reach of them."""
    span = lens.maximum - lens.minimum
    # Trials beyond the ends reveal a subject that is too close to focus on.
    trials = np.arange(lens.minimum - depth, lens.maximum + span / 4, max(depth / 8, span / 1000))
    cell = math.sqrt(math.prod(views[0].frame.cfa.period))
    blurs = np.array([lens.blur_per_dioptre(view.position) / cell for view in views])
    defocus = np.abs(trials[:, None] - [view.position for view in views])
    # Some patterns fool the model, but the subject is never nearer to a much softer frame than to
    # the sharpest one.
    details = np.array([view.spectrum.detail for view in views])
    to_softer = defocus[:, details < 0.6 * details.max()].min(axis=1, initial=np.inf)
    possible = defocus[:, details.argmax()] <= to_softer + depth / 2
    trials = trials[possible]
    cost = misfit([view.spectrum for view in views], defocus[possible] * blurs)
    best = float(trials[cost.argmin()])
    # Where the model fits worse than it should, it is trusted that much less.
    freedom = (len(views) - 1) * np.count_nonzero(views[0].spectrum.independent >= 1)
    belief = np.exp((cost.min() - cost) / (2 * max(cost.min() / freedom, 1.0)))
    return best, bool(
        belief[np.abs(trials - best) < 0.75 * depth].sum() > _CERTAINTY * belief.sum()
    )


def _least_seen(lens: Probe, views: list[View], reach: float) -> float | None:
    """Return the nearest position that no frame was taken within `reach` of, and a little on."""
    options = np.linspace(lens.minimum, lens.maximum, 129)
    distances = np.abs(options[:, None] - [view.position for view in views]).min(axis=1)
    unseen = options[distances > reach]
    if not unseen.size:
        return None
    offset = min(unseen - views[-1].position, key=abs)
    return lens.nearest(views[-1].position + offset + math.copysign(0.9 * reach, offset))


def _flank(lens: Probe, views: list[View], peak: float, offset: float) -> float:
    """Pick the place beside the peak that has been seen least, and of those the nearest."""
    sides = [lens.nearest(at) for at in (peak - offset, peak + offset)]
    places = [side for side in sides if abs(side - peak) > 0.45 * offset] or sides

    def seen(place: float) -> tuple[int, float]:
        count = sum(abs(view.position - place) < 0.4 * offset for view in views)
        return count, abs(place - views[-1].position)

    # Once the sides have been seen, the doubt is about the peak itself.
    if all(seen(place)[0] for place in places):
        places.append(peak)
    return min(places, key=seen)

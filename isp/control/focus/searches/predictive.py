"""A contrast search that uses the lens model: predict the subject's distance, go there, verify."""

import math
from itertools import pairwise
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from isp.control.focus.defocus import misfit
from isp.control.focus.lamps import size_misfit
from isp.control.focus.probe import Probe
from isp.control.focus.sample import Sample
from isp.control.focus.searches import SEARCHES
from isp.control.focus.spectrum import holds_detail, responds_to_focus

# All in depths of focus.
_CLOSE_ENOUGH, _REACH = 0.4, 0.8
_FLANK, _LAMP_FLANK = 2.0, 3.5
_FIRST_STEP = 5.0
_SCAN_SPACING = 6.0

# A frame's error for each depth of focus passed during it, and the most that is of no account.
_SMEAR, _SLIGHT = 0.15, 0.1
_CERTAINTY = 0.98
# A real lens blurs somewhat more or less than its model says.
_SCALES = np.array([0.75, 0.85, 0.93, 1.0, 1.08, 1.2])
_SCALE_COSTS = 5 * np.log1p((np.log(_SCALES) / 0.06) ** 2 / 4)
_MOST_FRAMES = 20


class _Estimate(NamedTuple):
    dioptres: float
    certain: bool
    """Whether the subject is surely within reach of them."""
    unexplained: float
    """χ² for each degree of freedom."""


def depth_of_focus(lens: Probe) -> float:
    """Return the depth of focus, or one motor step if that is more. It needs a lens model."""
    lens.blur_per_dioptre(lens.start)
    return max(lens.depth_of_focus or 0.0, lens.step)


@SEARCHES.register
def predictive(
    lens: Probe, *, frames: Annotated[int, Field(ge=3, le=50)] = _MOST_FRAMES
) -> float | None:
    """Fit the lens's blur to the frames' spectra, go to the predicted focus, and verify it."""
    return refine(lens, [lens.look(lens.start).sample], frames)


def refine(lens: Probe, samples: list[Sample], frames: int = _MOST_FRAMES) -> float | None:
    """Go on from these samples until the lens stands where all of them place the subject.

    Frames taken on the way count too, so the aim improves while the lens travels.
    """
    depth = depth_of_focus(lens)
    span, middle = lens.maximum - lens.minimum, (lens.minimum + lens.maximum) / 2
    if span <= 2 * depth:
        lens.verdict = True
        return middle
    aim = samples[-1].position
    if len(samples) == 1:
        stride = max(_FIRST_STEP * depth, span / 5, abs(middle - aim))
        aim += math.copysign(min(stride, span / 2), middle - aim)
        samples.append(lens.glimpse(aim).sample)
        if not samples[-1].located and not responds_to_focus(
            [sample.spectrum for sample in samples]
        ):
            samples[-1] = lens.look(aim, wait=False).sample
    halfway = (samples[0].position + aim) / 2
    while not responds_to_focus([sample.spectrum for sample in samples]):
        if abs(samples[-1].position - aim) < depth or samples[-1].steady:
            unseen = _least_seen(lens, samples, min(_SCAN_SPACING * depth, span / 5))
            # Two frames that hold detail and look alike may lie to either side of the focus.
            is_new = all(abs(sample.position - halfway) > depth for sample in samples)
            if is_new and holds_detail(samples[-1].spectrum):
                unseen = lens.nearest(halfway)
            if unseen is None:
                # Detail too faint to vouch for still gives a better guess than the start does.
                lens.verdict = False
                return _locate(lens, samples, depth).dioptres
            aim = unseen
        if len(samples) >= frames:
            return None
        samples.append(lens.look(aim, wait=False).sample)
    while True:
        best, certain, _ = _locate(lens, samples, depth)
        target = lens.nearest(best)
        offsets = np.abs([sample.position - target for sample in samples]) / depth
        # The peak itself is flat. It is a frame on its slope that pins it down.
        crisp = _doubt(lens, samples) < _SLIGHT
        flank = _LAMP_FLANK if _has_lamps(samples) else _FLANK
        on_slope = (offsets > 0.4 * flank) & (offsets < 3 * flank)
        flanked = (on_slope & crisp).any()
        if len(samples) == 2 and offsets[-1] < 0.8:
            # Two frames leave nothing over to check the lens model with, unless they are close.
            flanked &= offsets[0] < 2 * flank
        # Lamps' sizes place the focus only roughly from one side.
        places = [sample.position for sample in samples]
        is_one_sided = _has_lamps(samples) and not min(places) < target < max(places)
        out_of_reach = abs(best - target) > depth
        decided = flanked and (certain or out_of_reach)
        close = _CLOSE_ENOUGH + lens.step / depth / 2
        # The frame at the answer must bear the model out, by being about the sharpest of all.
        details, last = _details(samples), samples[-1]
        is_sharp = certain and not out_of_reach and details[-1] >= 0.7 * details.max()
        is_there = offsets[-1] <= close and (last.steady or (last.arrived and is_sharp))
        if decided and is_there and _scene_has_changed(lens, samples, depth):
            frames -= len(samples) // 2
            del samples[: len(samples) // 2]
            continue
        if (decided and is_there) or (len(samples) >= frames and last.located):
            lens.verdict = is_sharp
            return last.position if offsets[-1] <= close else None
        if not (last.located or last.will_linger):
            pass  # Only staying will tell where this frame was taken.
        elif decided:
            # A small correction would only set the lens ringing again.
            aim = aim if abs(aim - target) <= close * depth / 2 else target
        elif not crisp[-1] and abs(aim - target) < 1.5 * flank * depth:
            pass  # A smeared frame is no reason to turn; the next will be a better one.
        elif offsets.min() >= 0.8 and flanked and not is_one_sided:
            aim = target
        else:
            aim = _flank(lens, samples, target, flank * depth)
        if not last.located:
            samples.pop()
        samples.append(lens.glimpse(aim).sample)
        if last.will_linger and not samples[-1].arrived and samples[-1].steady:
            # This frame only stands in for the glimpse, which has already set the aim.
            samples.append(lens.glimpse(aim).sample)


def _has_lamps(samples: list[Sample]) -> bool:
    """Tell whether lamps clip so much that the windows' light changes with the focus."""
    levels = [sum(float(plane.mean()) for plane in sample.planes) for sample in samples]
    return max(levels) > 1.1 * min(levels) and any(sample.has_lamps for sample in samples)


def _details(samples: list[Sample]) -> np.ndarray:
    """Return a number for each frame that blur lowers, whatever measure the user chose."""
    lamps = _has_lamps(samples)
    return np.array(
        [1 / sample.lamp_area if lamps else sample.spectrum.detail for sample in samples]
    )


def _doubt(lens: Probe, samples: list[Sample]) -> np.ndarray:
    """Return each frame's relative error from mixing the focuses that the lens passed."""
    doubts = [0.0]
    for before, sample in pairwise(samples):
        seconds = 0.0 if sample.steady else sample.exposure_seconds
        passed = abs(sample.position - before.position) / depth_of_focus(lens)
        # A lens that had arrived by the middle of the exposure spent little of it elsewhere.
        passed /= 4 if sample.arrived else 1
        doubts.append(min(_SMEAR * passed * min(seconds / lens.frame_seconds, 1), 1.0))
    return np.array(doubts)


def _locate(lens: Probe, samples: list[Sample], depth: float) -> _Estimate:
    """Return the likeliest distance of the subject."""
    span = lens.maximum - lens.minimum
    spacing = max(depth / 8, span / 1000)
    # Trials beyond the ends reveal a subject that is too close to focus on.
    trials = np.arange(lens.minimum - depth, lens.maximum + span / 4, spacing)
    cell = samples[0].cell_pixels
    blurs = np.array([lens.blur_per_dioptre(sample.position) / cell for sample in samples])
    defocus = np.abs(trials[:, None] - [sample.position for sample in samples])
    # Some patterns fool the model, but the subject is never nearer to a much softer frame than to
    # the sharpest one.
    details, doubt = _details(samples), _doubt(lens, samples)
    softer = (details < 0.6 * details.max()) & (doubt < _SLIGHT)
    to_softer = defocus[:, softer].min(axis=1, initial=np.inf)
    possible = defocus[:, details.argmax()] <= to_softer + depth / 2
    if softer.any() and not _has_lamps(samples):
        # Detail falls no faster than with the cube of the defocus, so a steep rise is near a peak.
        ratios = np.cbrt(details[softer] / details.max())
        steepest = (ratios * defocus[:, softer]).min(axis=1)
        possible &= defocus[:, details.argmax()] <= steepest + max(0.75 * depth, spacing)
    trials = trials[possible]
    diameters = defocus[possible] * blurs
    if _has_lamps(samples):
        sizes = np.array([sample.lamp_size for sample in samples])
        cost, freedom = size_misfit(sizes, 1 / details, diameters, doubt), 2 * len(samples)
    else:
        spectra = [sample.spectrum for sample in samples]
        costs = [misfit(spectra, scale * diameters, doubt) for scale in _SCALES]
        cost = np.min(costs + _SCALE_COSTS[:, None], axis=0)
        freedom = (len(samples) - 1) * int(np.count_nonzero(samples[0].spectrum.independent >= 1))
    best = float(trials[cost.argmin()])
    # Where the model fits worse than it should, it is trusted that much less.
    unexplained = float(cost.min()) / freedom
    belief = np.exp((cost.min() - cost) / (2 * max(unexplained, 1.0)))
    # Whatever the model says, frames that are a little softer close by on both sides settle it.
    to_softer = defocus[possible][:, (details < 0.9 * details.max()) & (doubt < _SLIGHT)]
    between = defocus[possible, details.argmax()] <= to_softer.min(axis=1, initial=np.inf)
    near = np.abs(trials - best) < _REACH * depth
    is_bracketed = between.any() and (np.abs(trials[between] - best) < 1.2 * depth).all()
    certain = bool(is_bracketed or belief[near].sum() > _CERTAINTY * belief.sum())
    return _Estimate(best, certain, unexplained)


def _scene_has_changed(lens: Probe, samples: list[Sample], depth: float) -> bool:
    """Tell whether the later frames agree on another distance, and only the earlier ones object."""
    if len(samples) < 6:
        return False
    whole, later = (_locate(lens, part, depth) for part in (samples, samples[len(samples) // 2 :]))
    is_elsewhere = abs(later.dioptres - whole.dioptres) > 2 * depth
    return is_elsewhere and whole.unexplained > 4 * max(later.unexplained, 0.5)


def _least_seen(lens: Probe, samples: list[Sample], reach: float) -> float | None:
    """Return the nearest position that no frame was taken within `reach` of, and a little on."""
    options = np.linspace(lens.minimum, lens.maximum, 129)
    distances = np.abs(options[:, None] - [sample.position for sample in samples]).min(axis=1)
    unseen = options[distances > reach]
    if not unseen.size:
        return None
    offset = min(unseen - samples[-1].position, key=abs)
    return lens.nearest(samples[-1].position + offset + math.copysign(0.9 * reach, offset))


def _flank(lens: Probe, samples: list[Sample], peak: float, offset: float) -> float:
    """Pick the place beside the peak that has been seen least; then a new side, or the nearest."""
    sides = [lens.nearest(at) for at in (peak - offset, peak + offset)]
    places = [side for side in sides if abs(side - peak) > 0.45 * offset] or sides

    here = samples[-1].position

    def seen(place: float) -> tuple[int, bool, float]:
        reach = (0.4 if place in sides else 0.25) * offset
        count = sum(abs(sample.position - place) < reach for sample in samples)
        if abs(place - here) < reach:
            return count, True, math.inf
        # Frames on both sides place the peak even if the lens's scale is off, or it has play.
        is_known_side = any((one.position - peak) / (place - peak or 1) > 0.4 for one in samples)
        return count, is_known_side and abs(here - peak) < 0.5 * offset, abs(place - here)

    # Once the sides have been seen, the doubt is about the peak itself.
    if all(seen(place)[0] for place in places):
        places += [peak, *((peak + place) / 2 for place in places)]
    return min(places, key=seen)

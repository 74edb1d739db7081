"""Searches that measure the defocus itself: phase detection, active ranging, and a hybrid."""

import math

import numpy as np
from scipy import fft

from isp.control.focus.probe import Probe, View
from isp.control.focus.searches import SEARCHES
from isp.control.focus.searches.predictive import depth_of_focus, refine
from isp.errors import SettingError

# The centroids of a disc's two halves lie this part of its diameter apart.
_BASELINE = 4 / (3 * math.pi)
_MOST_PHASE_FRAMES = 7


def _phase_defocus(lens: Probe, view: View) -> float | None:
    """Return the dioptres by which the lens is too near, or None if the two views do not match."""
    phase = view.frame.phase
    assert phase is not None
    pixels_per_dioptre = lens.blur_per_dioptre(view.position) * _BASELINE
    samples_per_dioptre = pixels_per_dioptre * phase.shape[2] / view.frame.shape[1]
    boxes = [window.box(phase.shape[1:], 24) for window in lens.windows]
    widest = (lens.maximum - lens.minimum) * samples_per_dioptre
    reach = int(min(widest + 3, min(box.columns for box in boxes) / 3))
    if reach < 2:
        return None
    lags = np.arange(-reach, reach + 1)
    products, energy, count = np.zeros(lags.size), np.zeros(2), 0
    for box in boxes:
        pair = phase[:, *box.slices].astype(np.float64)
        # Differences over a few samples leave the edges, without shading and with less noise.
        pair = pair[..., 4:] + pair[..., 3:-1] - pair[..., 1:-3] - pair[..., :-4]
        pair = (pair - pair.mean(axis=2, keepdims=True)) * np.hanning(pair.shape[2]) ** 0.5
        length = fft.next_fast_len(pair.shape[2] + reach, real=True)
        left, right = fft.rfft(pair, length)
        products += fft.irfft((left.conj() * right).sum(axis=0), length)[lags]
        energy += (pair**2).sum(axis=(1, 2))
        count += pair[0].size
    best = int(products.argmax())
    match = products[best] / math.sqrt(energy.prod() + 1e-30)
    # Noise alone correlates by about 1.6 / √count after that filter.
    if not 0 < best < lags.size - 1 or match < min(8 / math.sqrt(count) + 0.03, 0.9):
        return None
    before, peak, after = products[best - 1 : best + 2]
    return (lags[best] + (before - after) / (2 * (before - 2 * peak + after))) / samples_per_dioptre


@SEARCHES.register
def phase(lens: Probe) -> float | None:
    """Move by the shift between the views through the pupil's two halves, until none is left."""
    depth = depth_of_focus(lens)
    view = lens.look(lens.start)
    if view.frame.phase is None:
        raise SettingError("the search 'phase' needs phase-detection pixels, and this has none")
    # Sparse phase pixels cannot resolve the last of the shift, so contrast finishes for them.
    is_sparse = view.frame.shape[1] > 3 * view.frame.phase.shape[2]
    # Too much blur leaves nothing to match, so a failure is tried again elsewhere.
    elsewhere = [lens.minimum + part * (lens.maximum - lens.minimum) for part in (0.85, 0.5, 0.15)]
    samples = []
    for _ in range(_MOST_PHASE_FRAMES):
        samples.append(view.sample)
        defocus = _phase_defocus(lens, view)
        if defocus is None:
            if not elsewhere:
                return refine(lens, samples) if is_sparse else None
            view = lens.look(elsewhere.pop())
            continue
        target = lens.nearest(view.position - defocus)
        if abs(target - view.position) <= max(0.35 * depth, lens.step):
            if is_sparse:
                return refine(lens, samples)
            lens.verdict = abs(defocus) < max(depth, lens.step)
            return view.position
        view = lens.look(target)
        if is_sparse:
            return refine(lens, [*samples, view.sample])
    lens.verdict = False
    return view.position


@SEARCHES.register
def ranging(lens: Probe) -> float:
    """Trust the range finder: works in the dark and on a blank wall, but stops at a window."""
    depth = depth_of_focus(lens)
    if not lens.has_range_finder:
        raise SettingError("the search 'ranging' needs a range finder, and this camera has none")
    metres = lens.distance()
    # Without an echo the subject is beyond the finder's reach: far away, though not known to be.
    dioptres = 1 / metres if metres else lens.minimum
    lens.verdict = bool(metres) and dioptres < lens.maximum + depth
    return lens.nearest(dioptres)


@SEARCHES.register
def hybrid(lens: Probe) -> float | None:
    """Jump by phase detection or the range finder, then let contrast verify and correct that."""
    depth = depth_of_focus(lens)
    view = lens.look(lens.start)
    defocus = None if view.frame.phase is None else _phase_defocus(lens, view)
    samples = [view.sample]
    del view  # Its frame would stay in memory for the whole search.
    metres = lens.distance() if defocus is None else None
    guess = samples[0].position - defocus if defocus is not None else metres and 1 / metres
    if guess and abs(lens.nearest(guess) - samples[0].position) > depth:
        samples.append(lens.look(guess).sample)
    found = refine(lens, samples)
    if guess and not lens.verdict:
        lens.verdict = False
        return lens.nearest(guess)
    return found

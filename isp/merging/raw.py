"""Merging RAW frames into one mosaic with less noise, or more range."""

from collections.abc import Iterable, Sequence

import numpy as np

from isp.control.program import sensitivity
from isp.control.statistics import CLIPPED_LEVEL
from isp.errors import InputError
from isp.frame import RawFrame
from isp.inputs import FrameLike, as_frame
from isp.linearization import linear_frame
from isp.merging.align import align, pyramid
from isp.merging.noise import even_out, measure_noise, patch_places, remove_black_bias
from isp.merging.resampling import Resampler
from isp.merging.weighting import REST, Layer, Sum
from isp.metadata import NoiseProfile
from isp.notes import Note
from isp.pipeline.statistics import estimate_noise

_LEAST_AGREEMENT = 0.25
_MOST_STOPS = 2


def average_burst(frames: Iterable[FrameLike], reference: FrameLike | None = None) -> RawFrame:
    """Merge a hand-held burst into one float frame, whose profile states the noise that is left.

    The result has the view, the moment and the brightness of `reference`, which is the first frame
    unless given, and may be among `frames`. They are taken one at a time, so paths or a
    generator keep memory flat. A frame of another size or pattern is refused. One that shows
    something else is left out, with a note. Positions count from 0.

    A frame is left out if it matches the reference in under a quarter of its area, is over 2 stops
    from it, or is a copy of it. The others go through these steps:

    1. Tiles of 32 pixels are aligned from coarse to fine. One smooth motion covers shake, rotation
       and a rolling shutter, and a tile leaves it only on clear evidence.
    2. The mosaic is moved in steps of ⅛ pixel, each value estimated from 6×6 neighbours.
    3. Exposure and noise are measured on the aligned frames, in whose difference texture cancels. A
       stated profile is kept if it agrees within about a third.
    4. A frame counts as far as noise explains its difference from the reference, in windows of 1,
       4, 12 and 36 pixels. What the reference clipped stays clipped.
    5. Where few frames were merged, the excess noise is removed by the `denoise` stage.
    6. Counts that were clipped at black have too high a mean, which tints shadows. That is undone.
    """
    numbered = enumerate(map(as_frame, frames))
    is_awaited = reference is not None
    if reference is None:
        reference = next(numbered, (0, None))[1]
        if reference is None:
            raise InputError("there are no frames to merge")
    reference = as_frame(reference)
    merge, notes = _Merge(reference), []
    for index, frame in numbered:
        _check(index, frame, reference)
        is_copy = np.array_equal(frame.counts, reference.counts)
        if is_copy and is_awaited:
            is_awaited = False
        elif reason := "it is a copy of the reference" if is_copy else merge.add(frame):
            notes.append(Note(f"frame {index} was left out: {reason}", "dropped", "frames"))
    return merge.result(notes)


def merge_hdr(frames: Sequence[FrameLike], stops: Sequence[float] | None = None) -> RawFrame:
    """Merge a bracket into one linear frame with the highlights of its least exposed member.

    Frames are aligned with the middle exposure, whose brightness `baseline_stops` restores.
    `stops` gives each frame's relative exposure, where the frames do not state their own.

    They are aligned and weighed as in `average_burst`, but their exposures are taken as stated.
    """
    bracket = [as_frame(frame) for frame in frames]
    if not bracket:
        raise InputError("there are no frames to merge")
    for index, frame in enumerate(bracket):
        _check(index, frame, bracket[0])
    if stops is None:
        if not all(frame.exposure for frame in bracket):
            raise InputError("these frames do not state their exposures, so give their `stops`")
        stops = [np.log2(sensitivity(frame.exposure)) for frame in bracket if frame.exposure]
    if len(stops) != len(bracket) or not np.ptp(stops) <= 16:
        raise InputError("a bracket needs one exposure for each frame, within 16 stops in all")
    order = np.argsort(stops, kind="stable").tolist()
    scales = (2.0 ** (np.min(stops) - np.asarray(stops))).tolist()
    middle = order.pop((len(bracket) - 1) // 2)
    merge = _Merge(bracket[middle], scales[middle])
    for index in order:
        merge.add(bracket[index], scales[index])
    return merge.result([])


def _check(index: int, frame: RawFrame, reference: RawFrame) -> None:
    if (frame.shape, frame.cfa) != (reference.shape, reference.cfa):
        raise InputError(f"frame {index} is {frame!r}, but the reference is {reference!r}")


class _Merge:
    """A reference and what has been added to it. A `scale` brings a frame to the common levels."""

    def __init__(self, frame: RawFrame, scale: float = 1.0) -> None:
        self._frame = frame = linear_frame(frame)
        self._scale, self._pattern = scale, np.array(frame.cfa.pattern or [[0]], np.int64)
        planes = _planes(frame, scale)
        self._places = patch_places(planes.shape, frame.cfa.period)
        self._patches = planes[self._places]
        # A true black level has noise on both sides of it.
        self._is_cut = bool(planes.min() == 0 and np.count_nonzero(planes) < 0.999 * planes.size)
        self._level = max(float(np.median(planes[:, ::7, ::7])) / scale, 0.0)
        self._guess = _terms(frame.noise or estimate_noise(frame))
        self._single = _terms(estimate_noise(frame)) if frame.noise else self._guess
        self._measured: list[np.ndarray] = []
        self._is_burst = False
        noise, whole = _scaled(self._guess, scale), np.ones((1, 1), np.float32)
        self._reference = Layer(planes, _ceiling(frame, scale), noise, whole)
        self._pyramid = pyramid(planes, frame.cfa.period, self._reference.ceiling)
        self._resampler = Resampler(
            self._pattern, _balance(planes, self._pattern), float(np.sqrt(noise[1].max()))
        )
        self._sum = Sum(self._reference, self._pattern, is_darkest=scale == 1)

    def add(self, frame: RawFrame, stated: float | None = None) -> str | None:
        """Add a frame, or return why not. Its scale is measured, unless a bracket states it."""
        frame, reference, scale = linear_frame(frame), self._reference, stated or 1.0
        planes, ceiling = _planes(frame, scale), _ceiling(frame, scale)
        # Both frames are clipped alike, so that their highlights have the same outline.
        common, period = min(ceiling, reference.ceiling), frame.cfa.period
        is_lower = common < 0.9 * reference.ceiling
        guide = pyramid(reference.planes, period, common) if is_lower else self._pyramid
        planes, left = self._resampler.moved(planes, align(guide, pyramid(planes, period, common)))

        ours, theirs, lefts = self._patches, planes[self._places], left[self._places[1:]]
        usable = (np.maximum(ours, theirs).max(axis=1) < common) & (lefts.min(axis=1) > 0)
        ours, theirs, lefts = ours[usable], theirs[usable], lefts[usable]
        if stated is None:
            scale = _gain(ours, theirs)
            if not 2.0**-_MOST_STOPS <= scale <= 2.0**_MOST_STOPS:
                return f"its brightness is over {_MOST_STOPS} stops from the reference's"
            planes *= np.float32(scale)
            theirs, ceiling = theirs * scale, ceiling * scale

        found = measure_noise(ours, theirs, lefts, (self._scale, scale), self._is_cut)
        # Motion all over the frame also makes differences, but cannot show in a single frame.
        is_noise = found is not None and self._variance(found) < 3 * self._variance(self._single)
        measured = self._measured + ([found] if found is not None and is_noise else [])
        noise = self._noise(measured)
        reference.noise[:] = _scaled(noise, self._scale)
        if frame.noise and self._frame.noise and noise is self._guess:
            noise = _terms(frame.noise)
        layer = Layer(planes, ceiling, _scaled(noise, scale), left)
        # Stated exposures are a little off, and lamps flicker, which is no motion.
        slack = 0.01 if stated in (None, self._scale) else 0.05
        agreement = self._sum.agreement(layer, slack)
        if stated is None and agreement.mean() < _LEAST_AGREEMENT:
            return "most of it does not match the reference"
        # Photon noise makes a frame worth as much as the light in it.
        rest = REST if stated == 1 and self._scale < 1 else 0.0
        self._sum.add(layer, agreement, self._scale / scale, slack, rest)
        self._measured, self._is_burst = measured, stated is None
        return None

    def _variance(self, noise: np.ndarray) -> float:
        return float(np.mean(noise[0] * self._level + noise[1]))

    def _noise(self, measured: list[np.ndarray]) -> np.ndarray:
        """Return one frame's noise: as stated if the differences agree, else as measured."""
        if not measured:
            return self._guess
        noise = np.median(measured, axis=0)[:, None].repeat(self._guess.shape[1], axis=1)
        is_borne_out = 0.75 < self._variance(self._guess) / self._variance(noise) < 1.33
        return self._guess if self._frame.noise and is_borne_out else noise

    def result(self, notes: list[Note]) -> RawFrame:
        frame, scale, shape = self._frame, self._scale, self._frame.counts.shape
        planes, variance = self._sum.mean()
        single = _scaled(self._noise(self._measured), scale).astype(float)
        # If most of the frame could not be merged, the rest is only cleaner than stated.
        typical = min(float(np.median(variance[:, ::7, ::7])), 1.0)
        is_lifted = self._is_burst and self._is_cut and bool(self._measured)
        # Taking out the lift stretches the darkest values, and their noise with them.
        left = single * typical * [[1], [1.25 if is_lifted else 1]]
        noise = frame.noise
        if noise or self._measured:
            noise = NoiseProfile(*(tuple(terms) for terms in left.tolist()))
        baseline = frame.baseline_stops
        if baseline is not None:
            baseline = min(baseline - float(np.log2(scale)), 16.0)
        merged = frame.replace(
            counts=np.moveaxis(planes, 0, 2).reshape(shape),
            black_level=0.0,
            white_level=1.0,
            clip_level=frame.clip_level and _clip_level(frame),
            noise=noise,
            baseline_stops=baseline,
            masked_rows=None,
            masked_columns=None,
            phase=None,
            notes=(*frame.notes, *notes),
        )
        if self._is_burst:
            even_out(merged, np.moveaxis(variance, 0, 2).reshape(shape), typical, single)
        if is_lifted:
            remove_black_bias(merged.counts, *single.mean(axis=1))
        return merged


def _planes(frame: RawFrame, scale: float) -> np.ndarray:
    if isinstance(frame.black_level, float):
        values = np.subtract(frame.counts, frame.black_level, dtype=np.float32)
        values *= np.float32(scale / (frame.white_level - frame.black_level))
    else:
        values = frame.normalized() * np.float32(scale)
    return np.ascontiguousarray(np.moveaxis(np.atleast_3d(values), 2, 0))


def _clip_level(frame: RawFrame) -> float:
    black = float(np.mean(frame.black_level))
    return min(((frame.clip_level or np.inf) - black) / (frame.white_level - black), 1.0)


def _ceiling(frame: RawFrame, scale: float) -> float:
    return scale * _clip_level(frame) * CLIPPED_LEVEL


def _terms(noise: NoiseProfile) -> np.ndarray:
    return np.array([noise.shot, noise.read])


def _scaled(noise: np.ndarray, scale: float) -> np.ndarray:
    return np.maximum(noise * [[scale], [scale**2]], [[0.0], [1e-20]]).astype(np.float32)


def _balance(planes: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    """Return each colour's mean level over the strongest's, within what white balances ask for."""
    sums = np.zeros(pattern.max() + 1)
    for (down, across), color in np.ndenumerate(pattern):
        sites = planes[0, down :: 3 * pattern.shape[0], across :: 3 * pattern.shape[1]]
        sums[color] += sites.mean() if sites.size else 0
    means = np.maximum(sums / np.bincount(pattern.ravel()), 1e-9)
    return np.maximum(means / means.max(), 0.2)


def _gain(ours: np.ndarray, theirs: np.ndarray) -> float:
    """Return the factor between two frames' patches. A median ignores those where things moved."""
    first, second = ours.mean(axis=1), theirs.mean(axis=1)
    # Only where the signal stands clear of the noise does a ratio mean anything.
    noise = np.minimum(
        (ours - theirs).std(axis=1), np.maximum(ours.std(axis=1), theirs.std(axis=1))
    )
    lit = first + second > 2 * noise
    if lit.sum() < 8:
        return 1.0
    lit &= first + second >= np.median((first + second)[lit])
    return float(np.median(first[lit] / np.maximum(second[lit], 1e-12)))

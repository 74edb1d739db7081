"""What a stage may know while it plans: the frame, and what earlier stages have done to it."""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from isp.cfa import Cfa
from isp.engine.kernels.matrices import matrix_step
from isp.engine.kernels.tables import scale_step
from isp.engine.steps import Step
from isp.frame import RawFrame
from isp.metadata import NoiseProfile
from isp.notes import Kind, Note
from isp.pipeline.noise import QUICK, estimate_noise
from isp.pipeline.statistics import thumbnail


class Context:
    """The state of one frame on its way through the stages' `plan` calls.

    Attributes
    ----------
    frame
        The frame, with its levels as the stages so far have found them.
    shape, planes
        The size of the image that the next stage gets.
    gains
        The white-balance gain that each colour has had.
    chosen_balance
        The gains that the white balance will apply, if an earlier stage had to ask for them.
    exposure
        The gain that all colours have had.
    headroom
        The value that the brightest neutral now has.
    hdr_stops
        How far `levels` has lowered an HDR frame's white, so that its mid-tones lie where a plain
        sensor has them. `frame` and `noise` are on that scale, and `headroom` is the true white.
    color_noise_left
        The share of the noise that colour denoising should still assume.
    clipped
        Whether saturated pixels have been made neutral.
    full_scale
        The DN that the pipeline's input reads as 1.
    column_offsets
        What has been subtracted from each column, and so is not smear in the masked rows.
    orientation, pixel_aspect
        How the picture will be turned, and the shape that its pixels still have.
    notes
        Sentences for the user about what was assumed or left out; see `note`.
    in_use
        The values that stages worked with where a setting can be automatic, by "stage.key".
    """

    def __init__(
        self, frame: RawFrame, threads: int | None = None, stages: Sequence[Any] = ()
    ) -> None:
        self._stages = stages
        self.chosen_balance: tuple[float, ...] | None = None
        self.threads = threads
        self.frame = frame
        self.shape = frame.shape
        self.planes = 1 if frame.counts.ndim == 2 else frame.counts.shape[2]
        self.gains = np.ones(len(frame.cfa.colors))
        self.exposure = 1.0
        self.headroom = 1.0
        self.hdr_stops = 0.0
        self.orientation = 1
        self.pixel_aspect = frame.pixel_aspect
        self.color_noise_left = 1.0
        self.clipped = False
        self.full_scale = frame.white_level
        self.column_offsets = np.zeros(1)
        self.stated_noise = frame.noise
        self._rough_noise: NoiseProfile | None = None
        self.notes = list(frame.notes)
        self.in_use: dict[str, Any] = {}
        self._effects: list[Callable[[np.ndarray], np.ndarray]] = []

    @property
    def noise(self) -> NoiseProfile:
        """The sensor's noise before any gain: as stated, or else estimated from the frame."""
        if self.stated_noise is None:
            self.stated_noise = estimate_noise(self.frame, QUICK)
            self._rough_noise = self.stated_noise
        return self.stated_noise

    def refine_noise(self) -> None:
        """Estimate `noise` from many more samples, unless it is stated."""
        if self.stated_noise is self._rough_noise:
            self.stated_noise = estimate_noise(self.frame)

    @cached_property
    def sensor_gain(self) -> float:
        """The gain that the frame was taken with, over the base ISO."""
        frame = self.frame
        if frame.exposure is None and frame.shot.iso is None:
            self.note("the frame states no gain, so tables are read at 1", "assumed", "exposure")
        return frame.exposure.gain if frame.exposure else (frame.shot.iso or 100) / 100

    @cached_property
    def kelvin(self) -> float:
        """The light's colour temperature, as the pipeline's white balance implies it."""
        from isp.stages.white_balance import WhiteBalance

        stages = (stage for stage in self._stages if isinstance(stage, WhiteBalance))
        return next(stages, WhiteBalance()).kelvin(self)

    def runs(self, name: str) -> bool:
        """Tell whether the pipeline has this stage enabled."""
        return any(stage.name == name and stage.enabled for stage in self._stages)

    def variance(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each colour's (shot, read) noise terms after the gains so far."""
        shot, read = noise_terms(self)
        return np.array(shot), np.array(read)

    def gray_sigma(self) -> float:
        """Return the noise's standard deviation at middle grey, before any denoising."""
        return max(0.18 * shot + read for shot, read in zip(*noise_terms(self), strict=True)) ** 0.5

    def thumbnail(self, *, coarse: bool = False) -> np.ndarray:
        """Return a small (rows, columns, colours) linear picture of the image as it now stands."""
        # Once one has been taken, a stage may have replaced the frame that the effects start from.
        is_first = "_thumbnail" not in vars(self)
        picture = thumbnail(self.frame, 40) if coarse and is_first else self._thumbnail
        for effect in self._effects:
            picture = effect(picture)
        return picture

    def affect_thumbnail(self, effect: Callable[[np.ndarray], np.ndarray]) -> None:
        """Record what a stage does to brightness or colour, for later stages' statistics."""
        self._effects.append(effect)

    def amplify(self, gain: float) -> list[Step]:
        """Return the steps for one gain on all of linear RGB, which later stages allow for."""
        if gain == 1:
            return []
        self.exposure *= gain
        self.headroom *= gain
        self.affect_thumbnail(lambda picture: picture * gain)
        return [scale_step((3, 1, 1), [gain] * 3)]

    def note(self, text: str, kind: Kind, subject: str) -> None:
        """Tell the user something about this frame."""
        self.notes.append(Note(text, kind, subject))

    def mix_colors(self, matrix: np.ndarray) -> Step:
        """Return the step that multiplies every pixel by a matrix, which the thumbnail follows."""
        self.affect_thumbnail(lambda picture: picture @ matrix.T)
        return matrix_step(matrix)

    def by_position(self, by_color: np.ndarray) -> np.ndarray:
        """Spread one value a colour into a repeating (planes, rows, columns) tile."""
        if self.planes > 1:
            return by_color[:, None, None]
        return by_color[_pattern(self.frame.cfa)]

    @cached_property
    def _thumbnail(self) -> np.ndarray:
        return thumbnail(self.frame)


def noise_terms(context: Context) -> tuple[list[float], list[float]]:
    """Return `Context.variance` as plain numbers, which take a video's frames less time."""
    noise, gains = context.noise, [gain * context.exposure for gain in context.gains.tolist()]
    shots = [gain * shot for gain, shot in zip(gains, noise.shot, strict=True)]
    return shots, [gain * gain * read for gain, read in zip(gains, noise.read, strict=True)]


@lru_cache(maxsize=16)
def _pattern(cfa: Cfa) -> np.ndarray:
    return np.array([cfa.pattern or ((0,),)])

"""The frames that a pipeline is tuned and tested on, shot anew for each exposure."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from camtwin.lab.captures import Case, Rig
from camtwin.lab.held_exposure import HeldExposure
from isp import Pipeline, RawFrame

# The stages that choose a rendering, as against those that undo what the camera did.
_LOOK = ("exposure", "local_tone", "tone", "gamma", "color", "crop", "scale", "orient")


@dataclass(frozen=True)
class Sample:
    """A frame, and the picture that a perfect camera would have given."""

    scene: str
    frame: RawFrame
    target: np.ndarray


class Samples:
    """Some cases' samples. A target is the sharp, noise-free scene in the starting look."""

    def __init__(
        self, rig: Rig, cases: Sequence[Case], start: Pipeline, *, labelled: bool, kept: int
    ) -> None:
        self._rig, self._cases, self._labelled = rig, cases, labelled
        self._look = Pipeline(["demosaic", *(one for one in start.stages if one.name in _LOOK)])
        self._white_levels: dict[Case, float] = {}
        self._others = lru_cache(maxsize=kept)(self._shoot)
        self.at_start = self._shoot(rig.exposure)

    def at(self, exposure: HeldExposure) -> list[Sample]:
        """Return the samples under an exposure, with the same seeds."""
        return self.at_start if exposure == self._rig.exposure else self._others(exposure)

    def _shoot(self, exposure: HeldExposure) -> list[Sample]:
        return [self._sample(replace(self._rig, exposure=exposure), case) for case in self._cases]

    def _sample(self, rig: Rig, case: Case) -> Sample:
        capture = rig.capture(case, pixel_for_pixel=self._labelled)
        truth, is_gray = capture.truth, len(capture.frame.cfa.colors) == 1
        scene = truth.camera_image.repeat(3, axis=2) if is_gray else truth.image
        # Every target is as bright as the first, or else a black frame would match its own.
        white = truth.white_level * 2 ** (capture.frame.baseline_stops or 0)
        lift = self._white_levels.setdefault(case, white) / truth.white_level
        perfect = RawFrame(np.clip(scene * lift, 0, 1), "rgb", baseline_stops=0.0)
        target = self._look.process(perfect, dtype="float32").image
        return Sample(case.scene, capture.frame, np.clip(target, 0, 1))

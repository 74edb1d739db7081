"""One focus search from start to verdict, advanced a frame at a time."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from isp.control.choices import one_number
from isp.control.device import Device, FocusRange
from isp.control.focus.motor import Motor
from isp.control.focus.probe import Probe, Request, View, stepwise
from isp.control.focus.spectrum import responds_to_focus
from isp.control.focus.verdict import Look, is_borne_out
from isp.control.window import Window
from isp.errors import SettingError


@dataclass(frozen=True)
class FocusReport:
    """What a search did. Positions are dioptres, or a recorded stack's frame indices."""

    position: float
    focused: bool
    frames: int
    """Every capture from the first to the last, with those lost while the lens moved."""
    travel: float
    reversals: int
    seconds: float
    """By the camera's clock."""
    depth_of_focus: float | None
    path: tuple[tuple[float, float], ...]
    """The position and sharpness of each frame that the search looked at, in order."""


class FocusRun:
    """Feeds a search its frames, moves the lens for it, and judges its answer."""

    def __init__(
        self,
        device: Device,
        limits: FocusRange,
        motor: Motor,
        search: Callable[[Probe], Any],
        first: View,
        windows: tuple[Window, ...],
    ) -> None:
        motor.start_counting()
        self._motor = motor
        self._limits = limits
        self._frame_seconds = device.capabilities.frame_seconds
        self._probe = Probe(device, limits, first, windows)
        self._path = [(first.position, first.sharpness)]
        self._spectra = [first.spectrum]
        self._looks = [_kept(first)]
        self._began = first.frame.readout.seconds if first.frame.readout else None
        self._most_looks = 50 + 2 * len(self._probe.positions())
        self._frames = 0
        self._arrived = True
        self._seconds = 0.0
        self._request = Request(first.position, wait=False)
        self._answer: float | None = None
        self.focused = False
        self.done = False
        self.ended_here = True
        """Whether the last frame was taken at the answer."""
        self._steps = self._conduct(stepwise(search, self._probe))

    def advance(self, view: View) -> None:
        """Take the next frame, beginning with the first."""
        self._frames += 1
        has_stopped = view.steady or (view.arrived and not self._request.wait)
        self._arrived = has_stopped and not self._motor.lingers
        readout = view.frame.readout
        self._seconds = self._frames * self._frame_seconds
        if readout and self._began is not None:
            length = view.frame.exposure.seconds if view.frame.exposure else 0.0
            self._seconds = readout.seconds - self._began + max(length, self._frame_seconds)
        is_glimpse = self._request.glimpse and self._motor.may_have_arrived
        if not view.steady and (self._request.wait or not (view.located or is_glimpse)):
            return
        if self._frames > 1:
            self._path.append((view.position, view.sharpness))
            self._spectra.append(view.spectrum)
            self._looks.append(_kept(view))
        try:
            self._request = self._steps.send(view) if self._frames > 1 else next(self._steps)
        except StopIteration:
            self.done = True
            return
        if is_glimpse:
            # It has not ended the search, so it may be from anywhere.
            del self._path[-1], self._spectra[-1], self._looks[-1]
        self._motor.move(self._request.position)

    def saw_detail(self) -> bool:
        """Tell whether the picture has responded to the lens."""
        return responds_to_focus(self._spectra)

    def has_moved_the_focus(self) -> bool:
        """Tell whether the lens stands noticeably elsewhere than where the search began."""
        return abs(self._motor.position - self._probe.start) > 1.2 * self._probe.resolution

    def cancel(self) -> None:
        """Abandon the search."""
        self._steps.close()

    def report(self) -> FocusReport:
        """Describe the run so far."""
        motor = self._motor
        return FocusReport(
            position=motor.position if self._answer is None else self._answer,
            focused=self.focused,
            frames=self._frames,
            travel=motor.travel,
            reversals=motor.reversals,
            seconds=self._seconds,
            depth_of_focus=self._probe.depth_of_focus_at(motor.position),
            path=tuple(self._path),
        )

    def _conduct(self, steps: Generator[Request, View, Any]) -> Generator[Request, View, None]:
        try:
            request = next(steps)
            while len(self._path) < self._most_looks:
                request = steps.send((yield request))
            raise SettingError(f"the focus search did not end within {self._most_looks} frames")
        except StopIteration as stop:
            found = stop.value
        finally:
            steps.close()
        probe, play = self._probe, self._limits.backlash / 2
        answer = probe.start if found is None else _checked(found, probe)
        if found is None and self.saw_detail():
            answer = probe.nearest(max(self._path, key=lambda point: point[1])[0])
        here = self._arrived and abs(answer - self._motor.position) <= probe.step + play
        seen = [look for look in self._looks if abs(look.position - answer) < probe.step / 2]
        if self._limits.recorded and seen:
            # A recording gives the same frame again, so there is nothing to confirm.
            self._motor.move(answer)
            self._motor.travel += abs(answer - self._motor.position)
            self._answer, self.ended_here = answer, here
        elif not here:
            yield Request(answer)
        last = self._looks[-1] if self._answer is None else seen[-1]
        if found is not None and probe.verdict is None:
            self.focused = self.saw_detail() and is_borne_out(last, self._looks, probe)
        else:
            self.focused = found is not None and bool(probe.verdict)


def _kept(view: View) -> Look:
    sample = view.sample
    return Look(view.position, view.sharpness, sample.lamp_area if sample.has_lamps else None)


def _checked(found: Any, probe: Probe) -> float:
    """Return a search's answer as a motor position. A little overshoot is clamped."""
    if isinstance(found, bool | np.bool_):
        raise SettingError(f"a focus search must give a position or None, not {found}")
    margin = (probe.maximum - probe.minimum) / 2
    if not probe.minimum - margin <= one_number(found, "a focus search") <= probe.maximum + margin:
        unit = "the device's units" if probe.depth_of_focus is None else "dioptres (1 / metres)"
        raise SettingError(
            f"a focus search gave {found:g}, but positions are in {unit}, from {probe.minimum:g} "
            f"to {probe.maximum:g}; it must not give a distance, a motor code or a sharpness"
        )
    return probe.nearest(found)

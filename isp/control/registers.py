"""Writing time and gain so that they reach the same frame.

A sensor may apply a gain sooner than a time. When one rises as the other falls, the frame that has
only half of the change is a flash. So the quicker of the two is written later. While the delays
are unknown, they are first tried with a change too small to see. The iris counts as part of the
time.
"""

import math
from collections import deque

import numpy as np

from isp.control.delays import Delays
from isp.control.device import Device
from isp.control.statistics import Statistics
from isp.frame import RawFrame
from isp.metadata import Exposure

_TRIAL_STOPS = 0.12
_FLASH_STOPS = 0.15
_TIME, _GAIN = range(2)

# The exposures from which the time and the gain are taken.
Sources = tuple[Exposure, Exposure]


class ExposureRegisters:
    """Stands between automatic exposure and a device. For each frame, `observe` and then `write`.

    Attributes
    ----------
    is_flash
        Whether the last frame had half of a change, and so is brighter or darker than both ends.
    is_known
        Whether the last frame's stated exposure can be believed.
    """

    def __init__(self, device: Device) -> None:
        self._device = device
        self._stated: tuple[int, int | None] | None = None
        self._delays = Delays(device.capabilities)
        self._index: int | None = None
        self._clock = 0
        # What stood in the registers as each of the last frames began, the newest first.
        self._history: deque[Sources] = deque()
        self._written: Sources | None = None
        self._queues: tuple[list[tuple[int, Exposure]], ...] = ([], [])
        self._wanted: Exposure | None = None
        self._goal: Exposure | None = None
        self._at_once = False
        self.is_flash = False
        self.is_known = True

    def observe(self, frame: RawFrame, statistics: Statistics) -> None:
        """Take note of a frame that states its exposure."""
        assert frame.exposure is not None
        limits = self._device.capabilities
        self._goal = self._goal or frame.exposure
        self._written = self._written or (frame.exposure, frame.exposure)
        stated = limits.exposure_delay_frames, limits.gain_delay_frames
        if stated != self._stated:
            self._stated, self._delays = stated, Delays(limits)
            length = self._delays.longest + 1
            self._history = deque([self._written] * length, maxlen=length)
        # The sensor counts the frames that were dropped, too.
        last, self._index = self._index, frame.readout.index if frame.readout else None
        elapsed = 1 if last is None or self._index is None else max(self._index - last, 1)
        self._clock += elapsed
        self._history.extendleft([self._written] * min(elapsed, len(self._history)))
        commanded = [(_stops(time)[_TIME], _stops(gain)[_GAIN]) for time, gain in self._history]
        self._delays.update(np.array(commanded), np.array(_stops(frame.exposure)), statistics)
        self.is_flash = all(_traded(*sources) > _FLASH_STOPS for sources in self._possible())
        self.is_known = self._delays.reports_are_true or self._frame_had(self._written)

    def request(self, exposure: Exposure, *, at_once: bool = False) -> None:
        """Ask for settings. With `at_once`, unknown delays are not tried out first."""
        self._wanted, self._at_once = exposure, at_once

    @property
    def has_arrived(self) -> bool:
        """Whether the last frame had what was requested, as nearly as the device can set it."""
        return self._wanted is not None and self._frame_had((self._wanted, self._wanted))

    def write(self) -> None:
        """Send the device what is due before the next frame."""
        assert self._written is not None and self._goal is not None
        is_new = self._wanted is not None and self._wanted is not self._goal
        if self._wanted is not None and is_new:
            self._schedule(self._goal, self._wanted)
        sources = list(self._written)
        for register, queue in enumerate(self._queues):
            while queue and queue[0][0] <= self._clock:
                sources[register] = queue.pop(0)[1]
        time, gain = sources
        if time is not self._written[_TIME] or gain is not self._written[_GAIN]:
            self._written = time, gain
            both = Exposure(seconds=time.seconds, gain=gain.gain, f_number=time.f_number)
            self._device.set_exposure(both)

    def _schedule(self, present: Exposure, goal: Exposure) -> None:
        leads = {time - gain for time, gain in self._delays.pairs}
        if len(leads) > 1 and not self._at_once:
            is_at_rest = self._frame_had((present, present))
            trial = max(_TRIAL_STOPS, 4 * self._delays.noise_stops) if is_at_rest else 0.0
            goal = _trading_at_most(trial, present, goal)
        lead = leads.pop() if len(leads) == 1 else 0
        self._goal = goal
        for queue, wait in zip(self._queues, (-lead, lead), strict=True):
            due = self._clock + max(wait, 0)
            queue[:] = [*(entry for entry in queue if entry[0] < due), (due, goal)]

    def _possible(self) -> list[Sources]:
        history = self._history
        return [(history[time][_TIME], history[gain][_GAIN]) for time, gain in self._delays.pairs]

    def _frame_had(self, sources: Sources) -> bool:
        """Tell whether the last frame had this time and gain, whichever delays are true."""
        values = _values(*sources)
        return all(_values(*possible) == values for possible in self._possible())


def _values(time: Exposure, gain: Exposure) -> tuple[float, float | None, float]:
    return time.seconds, time.f_number, gain.gain


def _stops(exposure: Exposure) -> tuple[float, float]:
    return math.log2(exposure.seconds / (exposure.f_number or 1.0) ** 2), math.log2(exposure.gain)


def _steps(before: Exposure, after: Exposure) -> tuple[float, float]:
    first, second = _stops(before), _stops(after)
    return second[_TIME] - first[_TIME], second[_GAIN] - first[_GAIN]


def _traded(before: Exposure, after: Exposure) -> float:
    """Return the stops that a change moves between time and gain: the size of its flash."""
    time, gain = _steps(before, after)
    return min(abs(time), abs(gain)) if time * gain < 0 else 0.0


def _trading_at_most(stops: float, present: Exposure, goal: Exposure) -> Exposure:
    """Return settings as bright as the goal, with no more than this traded on the way there."""
    excess = _traded(present, goal) - stops
    if excess <= 0:
        return goal

    def between(start: float, end: float, step: float) -> float:
        share = 1 - excess / abs(step)
        return start * (end / start) ** share if share > 1e-6 else start

    time, gain = _steps(present, goal)
    return Exposure(
        seconds=between(present.seconds, goal.seconds, time),
        gain=between(present.gain, goal.gain, gain),
        f_number=goal.f_number and between(present.f_number or 1.0, goal.f_number, time),
    )

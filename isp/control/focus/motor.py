"""Driving a focus motor that may start late, have play, and not know where it is."""

import math
from collections import deque
from collections.abc import Callable

from isp.control.device import Device, FocusRange
from isp.control.focus.arrival import LONGEST_DELAY_FRAMES, Arrival
from isp.control.focus.spectrum import Spectrum
from isp.frame import RawFrame

_STALLED_FRAMES = 20


class Motor:
    """Moves the lens, and keeps track of where the glass is as against the motor's own count.

    The glass trails the motor by half the backlash, in whichever direction it last went. Each move
    goes that much further, so only the difference from the nominal backlash is left as error.

    A readout is believed once it has shown a position on the way, which an echo of the commands
    cannot. Until then, the pictures say when a move has ended.
    """

    def __init__(self, device: Device, limits: FocusRange) -> None:
        self._device = device
        self._limits = limits
        self._close = max(0.501 * limits.step, (limits.maximum - limits.minimum) / 200)
        self._believed = limits.recorded
        self._arrival = Arrival()
        self._picture: Callable[[], Spectrum] | None = None
        self._count: float | None = None
        self._index: int | None = None
        self._direction = 0
        self._commands: deque[float] = deque(maxlen=LONGEST_DELAY_FRAMES + 2)
        self._target: float | None = None
        self._frames = self._idle_frames = self._delay = 0
        self._flag_delay: int | None = None
        self._started = self._flagged = False
        self._steady = True
        self.position = limits.minimum
        self.located = False
        """Whether `position` says where the lens was for the last frame, and is news."""
        self.looks_there = False
        """Whether earlier moves' pictures show that this one is over, whatever the readout says."""
        self.may_have_arrived = False
        """Whether the lens, though not `located`, has left and may be where it was sent."""
        self.lingers = False
        """Whether a late lens stood still for the last frame, though it had been sent on."""
        self._unconfirmed_frames: int | None = None
        self._hurry_failed = False
        self.travel = 0.0
        self.reversals = 0

    @property
    def is_at_command(self) -> bool:
        """Whether the last readout was that of the last command."""
        return not self._commands or abs((self._count or 0.0) - self._commands[-1]) <= self._close

    @property
    def will_linger(self) -> bool:
        """Whether the lens is so late that the next frame is at this command, whatever follows."""
        return self.may_have_arrived and self._delay > 0 and not self._hurry_failed

    def start_counting(self) -> None:
        """Set the travel and the reversals to zero."""
        self.travel, self.reversals, self._direction = 0.0, 0, 0

    def move(self, target: float) -> None:
        """Send the glass to a position, unless it is there or on its way."""
        limits, known = self._limits, self._count is not None
        there = known and abs(target - self.position) < limits.step * 0.501
        if target == self._target or (there and self._steady):
            return
        self._target = target
        direction = 1 if target > self.position else -1
        slack = direction * limits.backlash / 2 if known else 0.0
        self._commands.append(min(max(target + slack, limits.minimum), limits.maximum))
        self._device.move_lens(self._commands[-1])
        if self.will_linger:
            self._unconfirmed_frames = self._frames
        elif not self._believed and known and self.located and self._picture:
            self._arrival.begin(abs(target - self.position), self._picture())
        else:
            self._arrival.begin(math.inf, None)
        self.reversals += direction == -self._direction
        self._direction = direction
        self._frames = self._idle_frames = 0
        self._started, self._flagged, self._steady = not self.located, False, False

    def observe(self, frame: RawFrame, picture: Callable[[], Spectrum]) -> bool:
        """Follow a frame; return whether the lens stood where it was sent for all of it."""
        readout, self._picture = frame.readout, picture
        # A gap in the frame count is a dropped frame, during which the lens went on.
        gap = readout.index - self._index if readout and self._index is not None else 1
        self._index = readout.index if readout else None
        self._frames += max(gap, 1)
        if readout is None and not self._commands:
            return True
        count = readout.lens_position if readout else self._commands[-1]
        moving = bool(readout and readout.lens_moving)
        moved = self._follow(count)
        self.lingers = self._ends_move_before(picture, is_quiet=gap == 1 and not (moving or moved))
        if moving and not self._flagged and self._target is not None:
            self._flagged, self._flag_delay = True, max(self._flag_delay or 0, self._frames - 1)
        self._idle_frames = 0 if moving or moved else self._idle_frames + 1
        is_unsure = self._target is not None and not self._believed and self.is_at_command
        self.looks_there = is_unsure and self._picture_has_settled(frame)
        self._steady = not moving and (self._target is None or self._has_arrived(count))
        if (moving or moved) and not self._started and self._target is not None:
            self._started, self._delay = True, self._frames - max(gap, 1)
        is_still = self._steady or self.looks_there or self.lingers
        self.located = is_still or (self._believed and moved)
        self.may_have_arrived = is_unsure and not self.located and self._arrival.may_be_complete()
        if self._steady:
            self._target = None
        return self._steady

    def _ends_move_before(self, picture: Callable[[], Spectrum], *, is_quiet: bool) -> bool:
        """Tell whether this frame shows the end of a move that was not waited for."""
        frames, self._unconfirmed_frames = self._unconfirmed_frames, None
        if frames is None or self._target is None:
            return False
        if is_quiet and self._arrival.is_complete(frames + 1, picture()):
            self._arrival.begin(abs(self._target - self.position), picture())
            self._started = False
            return True
        self._arrival.begin(math.inf, None)
        self._hurry_failed = True
        return False

    def _follow(self, count: float) -> bool:
        """Move the glass with the count, and return whether that has changed."""
        before, self._count = self._count, count
        if before is None:
            self.position = count
            return False
        self.travel += abs(count - before)
        play = self._limits.backlash / 2
        self.position = min(max(self.position, count - play), count + play)
        if self._target is not None:
            nearest = min(abs(count - other) for other in (before, *self._commands))
            between = (count - before) * (self._commands[-1] - count) > 0
            self._believed |= between and nearest > 2 * self._close
        return abs(count - before) > self._close

    def _has_arrived(self, count: float) -> bool:
        if not self.is_at_command:
            # It has yet to start, or has stopped short for good.
            near = abs(count - self._commands[-1]) <= 4 * self._close and self._started
            return self._idle_frames >= (LONGEST_DELAY_FRAMES if near else _STALLED_FRAMES)
        if self._believed:
            return self._frames > self._delay
        if self._flag_delay is None:
            return self.looks_there
        return self._frames > max(self._delay, self._flag_delay)

    def _picture_has_settled(self, frame: RawFrame) -> bool:
        assert self._picture is not None
        seconds = frame.exposure.seconds if frame.exposure else 0.0
        self._arrival.expose_for(min(seconds / self._device.capabilities.frame_seconds, 1))
        return self._arrival.is_complete(self._frames, self._picture())

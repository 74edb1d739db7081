"""Driving a focus motor whose gears have play."""

from isp.control.device import Device, FocusRange
from isp.frame import RawFrame


class Motor:
    """Moves the lens, and keeps track of where the glass is as against the motor's own count.

    The glass trails the motor by half the backlash, in whichever direction it last went. Each move
    goes that much further, so only the difference from the nominal backlash is left as error.
    """

    def __init__(self, device: Device, limits: FocusRange) -> None:
        self._device = device
        self._limits = limits
        self._count: float | None = None
        self._direction = 0
        self._command: float | None = None
        self._target: float | None = None
        self._steady = True
        self.position = limits.minimum
        self.travel = 0.0
        self.reversals = 0

    def start_counting(self) -> None:
        """Set the travel and the reversals to zero."""
        self.travel, self.reversals, self._direction = 0.0, 0, 0

    def move(self, target: float) -> None:
        """Send the glass to a position, unless it is there or on its way."""
        limits = self._limits
        there = self._count is not None and abs(target - self.position) < limits.step * 0.501
        if target == self._target or (there and self._steady):
            return
        self._target = target
        direction = 1 if target > self.position else -1
        slack = 0.0 if self._count is None else direction * limits.backlash / 2
        self._command = min(max(target + slack, limits.minimum), limits.maximum)
        self._device.move_lens(self._command)
        self.reversals += direction == -self._direction
        self._direction = direction
        self._steady = False

    def observe(self, frame: RawFrame) -> bool:
        """Follow a frame's readout; return whether the lens stood still for it."""
        count = frame.readout.lens_position if frame.readout else self._command
        if count is None:
            return True
        if self._count is None:
            self.position = count
        else:
            self.travel += abs(count - self._count)
            play = self._limits.backlash / 2
            self.position = min(max(self.position, count - play), count + play)
        self._count = count
        self._steady = not (frame.readout and frame.readout.lens_moving)
        if self._steady:
            self._target = None
        return self._steady

"""The focus motor: steps, delay, travel time, settling, and where the lens ends up instead."""

import math
from dataclasses import dataclass, replace
from typing import Self

from pydantic import Field

from isp.settings.parameters import Parameters

_OVERSHOOT = 0.1
_RINGS = 2
_MOST_SAMPLES = 5


class Motor(Parameters):
    """What moves the lens, between infinity and the closest focus."""

    closest_m: float = Field(default=0.4, gt=0)
    """The nearest distance that it focuses on."""
    fixed_focus_m: float | None = Field(default=None, gt=0)
    """The one distance of a lens without a motor."""
    steps: int = Field(default=1024, ge=1, le=10**7)
    """Equal steps in dioptres over the whole range."""
    travel_seconds: float = Field(default=0.0, ge=0, le=100)
    """The time for the whole range."""
    settle_seconds: float = Field(default=0.0, ge=0, le=10)
    """How long the lens rings after it arrives."""
    backlash_steps: float = Field(default=0.0, ge=0, le=1e5)
    """The steps lost after a reversal. Each seed's motor differs from this by up to 15 %."""
    delay_frames: int = Field(default=0, ge=0, le=16)
    """How many frames pass before the motor starts on a command."""
    open_loop: bool = False
    """Whether the readout only repeats the last command, as a voice coil without a sensor does."""
    hysteresis_dioptres: float = Field(default=0.0, ge=0, le=100)
    """How far apart the lens stops when it comes from either side. Firmware is not told."""
    sag_dioptres: float = Field(default=0.0, ge=-100, le=100)
    """How much nearer gravity makes the lens focus. Negative is farther."""
    tolerance: float = Field(default=0.0, ge=0, le=0.5)
    """The share by which each seed's lens may move more or less than the lens model says."""
    travel_blur: bool = False
    """Whether a frame mixes all the focuses that the lens passes during the exposure."""

    @property
    def range_dioptres(self) -> float:
        """The position of the closest focus."""
        return 1 / self.closest_m

    @property
    def step_dioptres(self) -> float:
        """The size of a step."""
        return self.range_dioptres / self.steps

    def nearest_step(self, dioptres: float) -> float:
        """Return the position that the motor takes when it is sent to this one."""
        if self.fixed_focus_m is not None:
            return 1 / self.fixed_focus_m
        inside = min(max(dioptres, 0.0), self.range_dioptres)
        return round(inside / self.step_dioptres) * self.step_dioptres


@dataclass(frozen=True)
class Move:
    """The motor's latest move. Positions are dioptres, and times are on the camera's clock."""

    motor: Motor
    backlash: float
    start_count: float
    start_lens: float
    target: float
    started: float = -math.inf
    stroke: float = 1.0
    """The dioptres that this unit's lens moves for each that the motor counts."""

    @classmethod
    def resting(cls, motor: Motor, backlash: float, dioptres: float, stroke: float = 1.0) -> Self:
        """Return a motor that stands still, with the lens exactly at this position."""
        nominal = (dioptres - motor.sag_dioptres) / stroke
        count = motor.nearest_step(nominal)
        return cls(motor, backlash, count, nominal, count, stroke=stroke)

    @property
    def _arrival(self) -> float:
        share = abs(self.target - self.start_count) / self.motor.range_dioptres
        return self.started + share * self.motor.travel_seconds

    def towards(self, dioptres: float, now: float) -> Self:
        """Return the move that starts now, from wherever this one has got to."""
        target = self.motor.nearest_step(dioptres)
        if target == self.target:
            return self
        count, lens = self.count(now), self._coupled(now)
        return replace(self, start_count=count, start_lens=lens, target=target, started=now)

    def count(self, now: float) -> float:
        """Return where the motor believes that it is."""
        if now >= self._arrival:
            return self.target
        done = max(now - self.started, 0) / max(self._arrival - self.started, 1e-12)
        return self.motor.nearest_step(self.start_count + done * (self.target - self.start_count))

    def lens(self, now: float) -> float:
        """Return where the lens really is."""
        ringing = 0.0
        if self._arrival < now < self._arrival + self.motor.settle_seconds:
            phase = (now - self._arrival) / self.motor.settle_seconds
            limit = self.motor.range_dioptres / 10
            swing = _OVERSHOOT * min(max(self.target - self.start_count, -limit), limit)
            ringing = swing * math.exp(-4 * phase) * math.sin(2 * math.pi * _RINGS * phase)
        nominal = min(self._coupled(now) + ringing, max(self.motor.range_dioptres, self.start_lens))
        return self.stroke * nominal + self.motor.sag_dioptres

    def sweep(self, middle: float, seconds: float, spacing: float) -> tuple[float, ...]:
        """Sample an exposure's focuses, about `spacing` apart; none if one stands for them all."""

        def samples(count: int) -> tuple[float, ...]:
            shares = ((index + 0.5) / count - 0.5 for index in range(count))
            return tuple(self.lens(middle + share * seconds) for share in shares)

        if not self.motor.travel_blur:
            return ()
        passed = samples(16)
        count = min(math.ceil((max(passed) - min(passed)) / spacing), _MOST_SAMPLES)
        return samples(count) if count > 1 else ()

    def is_moving(self, now: float) -> bool:
        """Tell whether the lens still travels or rings."""
        return now < self._arrival + self.motor.settle_seconds

    def _coupled(self, now: float) -> float:
        """The lens stays put until the motor has crossed the play, and is then dragged along."""
        if self.target == self.start_count:
            return self.start_lens
        count = self.count(now)
        return min(max(self.start_lens, count - self.backlash / 2), count + self.backlash / 2)

"""The closed loop: capture a frame, and set exposure, white balance and focus from it."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

from pydantic import Field

from isp.control.choices import choose
from isp.control.device import Device
from isp.control.estimators import ESTIMATORS
from isp.control.exposure import AutoExposure
from isp.control.focus.autofocus import Autofocus, FocusSettings, FocusState
from isp.control.focus.run import FocusReport
from isp.control.metering import METERING
from isp.control.program import ExposureSettings, offset_exposure
from isp.control.statistics import Statistics, gather_statistics
from isp.control.white_balance import AutoWhiteBalance, WhiteBalanceSettings
from isp.control.window import Window
from isp.errors import InputError, SettingError
from isp.frame import RawFrame
from isp.settings.parameters import Parameters

_LONGEST_METERING_FRAMES = 24
_MOST_STILLS = 256


class FirmwareSettings(Parameters):
    """All that a photographer can set. Change one as `updated({"focus.mode": "continuous"})`."""

    exposure: ExposureSettings = Field(default_factory=ExposureSettings)
    white_balance: WhiteBalanceSettings = Field(default_factory=WhiteBalanceSettings)
    focus: FocusSettings = Field(default_factory=FocusSettings)


@dataclass(frozen=True)
class Status:
    """One frame's line of the log."""

    index: int
    """The count of frames that this firmware captured before."""
    clock_seconds: float
    exposure_seconds: float
    gain: float
    f_number: float | None
    exposure_error_stops: float
    """How much brighter than wanted the frame is."""
    exposure_settled: bool
    white_balance: tuple[float, ...]
    focus_state: FocusState
    lens_position: float
    lens_moving: bool
    sharpness: float


@dataclass(frozen=True)
class Photograph:
    """A still, and how it came about."""

    frame: RawFrame
    status: Status
    focus: FocusReport | None
    """None if the focus was fixed or manual."""
    frames: int
    """The captures that it took in all."""


class Firmware:
    """Runs a camera through its device interface. Use it from one thread at a time."""

    def __init__(self, device: Device, settings: FirmwareSettings | None = None) -> None:
        self.device = device
        self._settings = settings = settings or FirmwareSettings()
        self._exposure = AutoExposure(device, settings.exposure)
        self._balance = AutoWhiteBalance(settings.white_balance)
        self._focus = Autofocus(device, settings.focus)
        self._index = 0

    @property
    def settings(self) -> FirmwareSettings:
        """The settings in force. Assign new ones at any time; wrong ones change nothing."""
        return self._settings

    @settings.setter
    def settings(self, new: FirmwareSettings) -> None:
        old = self._settings
        choose(METERING, new.exposure.metering)
        choose(ESTIMATORS, new.white_balance.method)
        if new.focus != old.focus:
            self._focus.configure(new.focus)
        if new.exposure != old.exposure:
            self._exposure.configure(new.exposure)
        if new.white_balance != old.white_balance:
            self._balance.configure(new.white_balance)
        self._settings = new

    @property
    def focus_report(self) -> FocusReport | None:
        """The focus search under way, with its path so far, or else the last one."""
        return self._focus.report

    def trigger_focus(self, *windows: Window) -> None:
        """Start a search, in these windows if any are given. It releases a held position."""
        changes = {"focus.position": None, **({"focus.windows": windows} if windows else {})}
        self.settings = self._settings.updated(changes)
        self._focus.trigger()

    def step(self) -> tuple[RawFrame, Status]:
        """Capture one video frame and act on it. Return it with its white balance filled in."""
        return self._step(still=False)

    def settle(self) -> Status:
        """Run video frames until exposure and focus are at rest, or the light proves restless."""
        return self._settle(still=False)[1]

    def photograph(self) -> Photograph:
        """Meter, focus and balance, then take a still."""
        first = self._index
        focus = self._settings.focus
        automatic = focus.mode != "manual" and focus.position is None
        if automatic:
            self._focus.trigger()
        searched = self._focus.state in ("waiting", "scanning")
        while self._focus.state in ("waiting", "scanning"):
            self._step(still=False)
        frame, status = self._settle(still=True)
        report = self._focus.report if searched else None
        return Photograph(frame, status, report, self._index - first)

    def bracket(self, stops: Sequence[float] = (-2, 0, 2)) -> list[RawFrame]:
        """Take a still at each of these offsets from the metered exposure.

        Aperture, focus and white balance stay the same, ready for `merge_hdr` or `fuse_exposures`.
        """
        if not 1 <= len(stops) <= _MOST_STILLS or not all(abs(stop) <= 16 for stop in stops):
            raise SettingError(f"a bracket needs 1 to {_MOST_STILLS} offsets within ±16 stops")
        metered = self.photograph().frame
        assert metered.exposure is not None
        limits = self.device.capabilities
        baseline = None if limits.headroom_stops is None else metered.baseline_stops
        frames, registers = [], self._exposure.registers
        try:
            for stop in stops:
                registers.request(offset_exposure(metered.exposure, stop, limits), at_once=True)
                frame = self._capture_as_requested()
                frames.append(_finished(frame, metered.white_balance, baseline))
        finally:
            registers.request(metered.exposure, at_once=True)
            registers.write()
            self._exposure.forget_request()
        return frames

    def burst(self, count: int = 8) -> list[RawFrame]:
        """Take stills in a row with the same settings, ready for `average_burst`."""
        if not 1 <= count <= _MOST_STILLS:
            raise SettingError(f"a burst needs 1 to {_MOST_STILLS} frames, not {count}")
        return self.bracket([0] * count)

    def _settle(self, *, still: bool) -> tuple[RawFrame, Status]:
        patience = _LONGEST_METERING_FRAMES
        while True:
            frame, status = self._step(still=still)
            patience -= 1
            busy = status.lens_moving or status.focus_state in ("waiting", "scanning")
            if not busy and (status.exposure_settled or patience <= 0):
                return frame, status
            del frame  # A large one would stay in memory while the next is taken.

    def _capture(self) -> tuple[RawFrame, Statistics]:
        frame = self.device.capture()
        if frame.exposure is None:
            raise InputError("the firmware needs frames that state the exposure they had")
        is_hdr = self.device.capabilities.headroom_stops is not None
        statistics = gather_statistics(frame, hdr=is_hdr)
        self._exposure.registers.observe(frame, statistics)
        return frame, statistics

    def _capture_as_requested(self) -> RawFrame:
        registers = self._exposure.registers
        while True:
            registers.write()
            frame = self._capture()[0]
            self._index += 1
            if registers.has_arrived:
                return frame

    def _step(self, *, still: bool) -> tuple[RawFrame, Status]:
        exposure, focus = self._exposure, self._focus
        frame, statistics = self._capture()
        # A dropped frame can hold up the second half of a change. One more drop shows less.
        while exposure.registers.is_flash:
            exposure.registers.write()
            self._index += 1
            frame, statistics = self._capture()
        assert frame.exposure is not None
        # Sharpness compares only between frames of one exposure.
        exposure.update(statistics, frame.exposure, hold=focus.state == "scanning", still=still)
        exposure.registers.write()
        gains = self._balance.update(statistics, well_exposed=exposure.settled, at_once=still)
        focus.update(frame, exposure_settled=exposure.settled and not still)
        period = self.device.capabilities.frame_seconds
        status = Status(
            index=self._index,
            clock_seconds=frame.readout.seconds if frame.readout else self._index * period,
            exposure_seconds=frame.exposure.seconds,
            gain=frame.exposure.gain,
            f_number=frame.exposure.f_number,
            exposure_error_stops=exposure.error_stops,
            exposure_settled=exposure.settled,
            white_balance=gains,
            focus_state=focus.state,
            lens_position=focus.position,
            lens_moving=not focus.steady,
            sharpness=focus.sharpness,
        )
        self._index += 1
        return _finished(frame, gains, exposure.baseline_stops), status


def _finished(frame: RawFrame, gains: Sequence[float] | None, baseline: float | None) -> RawFrame:
    # A plain copy, because `replace` would check all of the frame's metadata again.
    finished = copy.copy(frame)
    finished.white_balance = gains
    # With a stated baseline the ISP keeps the exposure's brightness, and so its compensation.
    finished.baseline_stops = (frame.baseline_stops or 0.0) if baseline is None else baseline
    return finished

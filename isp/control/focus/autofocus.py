"""Single and continuous autofocus as a state machine.

idle ──trigger──► waiting ──exposure settled, scene at rest──► scanning ──► focused or failed
                     ▲                                                            │
                     └──────── trigger, or in continuous mode a change ◄──────────┘
"""

from collections.abc import Callable
from typing import Literal

import numpy as np
from pydantic import Field

from isp.control.choices import choose, one_number
from isp.control.device import Device, FocusRange
from isp.control.focus.measures import MEASURES
from isp.control.focus.motor import Motor
from isp.control.focus.plane import Channel, focus_plane
from isp.control.focus.probe import View
from isp.control.focus.run import FocusReport, FocusRun
from isp.control.focus.searches import SEARCHES
from isp.control.focus.spectrum import measure_spectrum
from isp.control.focus.watch import SceneWatch
from isp.control.window import CheckedWindow, Window
from isp.errors import InputError, SettingError
from isp.frame import RawFrame
from isp.inputs import FrameLike, as_frame
from isp.settings.parameters import Parameters

FocusState = Literal["idle", "waiting", "scanning", "focused", "failed"]
# A scene that never comes to rest, or light that never settles, must not keep focus waiting.
_LONGEST_WAIT_FRAMES = 8
_LONGEST_MOVE_FRAMES = 300


class FocusSettings(Parameters):
    """How the firmware focuses."""

    mode: Literal["single", "continuous", "manual"] = "single"
    """Focus at the start and when triggered; also whenever the scene changes; or only if asked."""
    search: str = "default"
    """A focus search, as name or name:key=value."""
    measure: str = "tenengrad"
    """A focus measure, as name or name:key=value."""
    windows: tuple[CheckedWindow, ...] = Field(default=(Window(),), min_length=1, max_length=64)
    """Where to focus, each as x, y, width and height in fractions of the frame."""
    channel: Channel = "luminance"
    """Which RAW samples are measured."""
    position: float | None = None
    """Dioptres at which to hold the lens, in any mode."""


class Autofocus:
    """Takes each frame, and moves the lens as its state demands.

    Attributes
    ----------
    state
        idle, waiting, scanning, focused or failed.
    sharpness
        The focus measure of the last frame; while focus rests, of every other frame.
    steady
        Whether the lens stood still for the last frame.
    """

    def __init__(self, device: Device, settings: FocusSettings) -> None:
        self._device = device
        self._limits = device.capabilities.focus or FocusRange(0.0, 0.0, 1.0)
        self._motor = Motor(device, self._limits)
        self._run: FocusRun | None = None
        self._report: FocusReport | None = None
        self._watch: SceneWatch | None = None
        self._waited = self._moving_frames = self._unsettled_frames = 0
        self._may_retry = True
        self.state: FocusState = "idle"
        self._skipped = True
        self.sharpness = 0.0
        self.steady = True
        self.configure(settings)

    @property
    def position(self) -> float:
        """Where the lens stood for the last frame."""
        return self._motor.position

    @property
    def report(self) -> FocusReport | None:
        """The search under way, or else the last one."""
        return self._run.report() if self._run else self._report

    def configure(self, settings: FocusSettings) -> None:
        """Take new settings; an automatic mode then focuses afresh."""
        limits = self._limits
        if settings.position is not None and self._device.capabilities.focus is None:
            raise SettingError("focus.position: this camera has a fixed focus")
        if settings.position is not None and not (
            limits.minimum <= settings.position <= limits.maximum
        ):
            raise SettingError(
                f"focus.position: this lens reaches from {limits.minimum:g} to "
                f"{limits.maximum:g}, not {settings.position:g}"
            )
        self._search, self._measure = (
            choose(SEARCHES, settings.search),
            choose(MEASURES, settings.measure),
        )
        self.settings = settings
        self._stop("idle")
        if settings.position is not None:
            self._motor.move(settings.position)
        elif settings.mode != "manual":
            self.trigger()

    def trigger(self) -> None:
        """Start a new search, unless the focus is fixed."""
        if self._device.capabilities.focus is not None:
            self._stop("waiting")
            self._watch, self._may_retry = None, True

    def update(self, frame: RawFrame, *, exposure_settled: bool = True) -> None:
        """Take the next frame."""
        was = self.position, self.steady
        settings = self.settings
        planes = _LazyPlanes(frame, settings)
        self.steady = self._motor.observe(frame, lambda: measure_spectrum(planes()))
        self._moving_frames = 0 if self.steady else self._moving_frames + 1
        if self._moving_frames > _LONGEST_MOVE_FRAMES:
            raise InputError(f"the lens is still moving after {_LONGEST_MOVE_FRAMES} frames")
        # While nothing happens, looking at every other frame is enough.
        self._skipped = self._is_resting() and was == (self.position, True) and not self._skipped
        if self._skipped:
            return
        sharpness = _sharpness(planes(), settings, self._measure)
        motor = self._motor
        readout = motor.is_at_command, motor.located, motor.will_linger
        still = self.steady or motor.looks_there or motor.lingers
        view = View(self.position, sharpness, planes(), frame, still, settings.windows, *readout)
        self.sharpness = view.sharpness
        if self.state == "waiting":
            self._wait(view, exposure_settled)
        if self.state == "scanning":
            self._scan(view)
        elif self.state in ("focused", "failed") and self.settings.mode == "continuous":
            self._keep_watch(view, exposure_settled)

    def _is_resting(self) -> bool:
        suspicious = self._unsettled_frames or (self._watch and self._watch.strikes)
        return self.steady and not suspicious and self.state not in ("waiting", "scanning")

    def _keep_watch(self, view: View, exposure_settled: bool) -> None:
        # Clipping, or a moment's darkness, is no reason to move the lens.
        self._unsettled_frames = 0 if exposure_settled else self._unsettled_frames + 1
        if not self.steady or 0 < self._unsettled_frames <= _LONGEST_WAIT_FRAMES:
            return
        self._watch = self._watch or SceneWatch(view, focused=self.state == "focused")
        if self._watch.has_changed(view):
            self._stop("waiting")
            self._may_retry = True

    def _wait(self, view: View, exposure_settled: bool) -> None:
        self._waited += 1
        if not self._motor.located and self.steady:
            # Without a readout, the lens is known to be only where it has been sent.
            self._motor.move(self._limits.minimum)
            return
        ready = exposure_settled and (self._watch is None or self._watch.is_at_rest(view))
        if self.steady and (ready or self._waited > _LONGEST_WAIT_FRAMES):
            self._run = FocusRun(
                self._device, self._limits, self._motor, self._search, view, self.settings.windows
            )
            self.state = "scanning"

    def _scan(self, view: View) -> None:
        run = self._run
        assert run is not None
        try:
            run.advance(view)
        except BaseException:
            self._stop("failed")
            raise
        if not run.done:
            return
        continuous = self.settings.mode == "continuous"
        pursues = self._watch is not None and run.has_moved_the_focus()
        # Detail without a verified peak means that the scene changed under the search.
        if continuous and self._may_retry and not run.focused and run.saw_detail():
            self._stop("waiting")
            self._may_retry = False
        else:
            self._stop("focused" if run.focused else "failed")
        watches = continuous and run.ended_here
        self._watch = SceneWatch(view, focused=run.focused, pursues=pursues) if watches else None

    def _stop(self, state: FocusState) -> None:
        if self._run:
            self._run.cancel()
            self._report, self._run = self._run.report(), None
        self.state = state
        self._skipped = True
        self._waited = 0


class _LazyPlanes:
    """Cuts the windows when first called, and then lets go of the frame."""

    def __init__(self, frame: RawFrame, settings: FocusSettings) -> None:
        self._held: RawFrame | list[np.ndarray] = frame
        self._settings = settings

    def __call__(self) -> list[np.ndarray]:
        if isinstance(self._held, RawFrame):
            self._held = _planes(self._held, self._settings)
        return self._held


def _planes(frame: RawFrame, settings: FocusSettings) -> list[np.ndarray]:
    return [focus_plane(frame, window, settings.channel) for window in settings.windows]


def _sharpness(
    planes: list[np.ndarray], settings: FocusSettings, measure: Callable[..., float]
) -> float:
    source = f"the focus measure '{settings.measure}'"
    total = sum(one_number(measure(plane), source) * plane.size for plane in planes)
    return total / sum(plane.size for plane in planes)


def measure_focus(frame: FrameLike, settings: FocusSettings | None = None) -> float:
    """Return a frame's sharpness: the focus measure, averaged over the windows by their areas."""
    frame = as_frame(frame)
    settings = settings or FocusSettings()
    return _sharpness(_planes(frame, settings), settings, choose(MEASURES, settings.measure))


def autofocus(device: Device, settings: FocusSettings | None = None) -> FocusReport:
    """Focus a device once, at whatever exposure it has."""
    if device.capabilities.focus is None:
        raise SettingError("this camera has a fixed focus")
    control = Autofocus(device, (settings or FocusSettings()).updated({"position": None}))
    control.trigger()
    while control.state in ("waiting", "scanning"):
        control.update(device.capture())
    assert control.report is not None
    return control.report

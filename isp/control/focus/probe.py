"""What a focus search is given: a lens to move and a frame to look at.

A search is a plain function. So that a live camera can still advance it one frame at a time, it
runs on a thread of its own that takes turns with the caller, and waits there for each frame.
"""

import math
import threading
from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import cached_property
from queue import SimpleQueue
from typing import Any, NamedTuple

import numpy as np

from isp.control.choices import one_number
from isp.control.device import Device, FocusRange, RangeFinder
from isp.control.focus.lamps import shows_lamps
from isp.control.focus.sample import Sample
from isp.control.focus.spectrum import Spectrum, measure_spectrum
from isp.control.window import Window
from isp.errors import SettingError
from isp.frame import RawFrame


@dataclass(frozen=True, eq=False)
class View:
    """One frame as focus sees it."""

    position: float
    """Where the lens stood, as well as the firmware knows."""
    sharpness: float
    planes: list[np.ndarray]
    """The grey picture in each window."""
    frame: RawFrame
    steady: bool = True
    """Whether the lens stood still. If not, `position` is that at the middle of the exposure."""
    windows: tuple[Window, ...] = ()
    arrived: bool = True
    """Whether the readout had reached the command by the middle of the exposure."""
    located: bool = True
    """Whether `position` is known. If not, it is only where the lens has been sent."""
    will_linger: bool = False
    """Whether the next frame will be from the same place, even if the lens is sent on now."""

    @cached_property
    def spectrum(self) -> Spectrum:
        """The windows' power by spatial frequency."""
        return measure_spectrum(self.planes)

    @cached_property
    def sample(self) -> Sample:
        """All but the frame, for a search to keep."""
        return Sample(
            position=self.position,
            planes=self.planes,
            spectrum=self.spectrum,
            steady=self.steady,
            arrived=self.arrived,
            located=self.located,
            will_linger=self.will_linger,
            has_lamps=shows_lamps(self.frame, self.windows, self.planes),
            exposure_seconds=self.frame.exposure.seconds if self.frame.exposure else 0.0,
            cell_pixels=math.sqrt(math.prod(self.frame.cfa.period)),
        )


class Request(NamedTuple):
    """Where a search wants the lens, and whether it wants a frame only once it stands there."""

    position: float
    wait: bool = True
    glimpse: bool = False
    """Whether a frame will do for which the lens has only perhaps arrived."""


class Probe:
    """The lens in a search's hands. Positions are dioptres, or a recorded stack's frame indices.

    Attributes
    ----------
    minimum, maximum, step
        The range of positions, and the motor's smallest move.
    start
        Where the lens stood when the search began. Looking there first costs no frame.
    depth_of_focus
        The defocus to either side that still counts as sharp; None without a lens model.
    resolution
        The finest step worth taking: half a depth of focus, and at least `step`.
    windows
        Where in the frame to focus.
    frame_seconds
        The shortest time from one frame to the next.
    verdict
        A search may set this to say whether its answer is in focus. Otherwise the answer counts if
        the picture responded to the lens, it is near the sharpest that was seen, and frames close
        by on both sides show it to be a peak.
    """

    def __init__(
        self, device: Device, limits: FocusRange, first: View, windows: tuple[Window, ...]
    ) -> None:
        self.minimum, self.maximum, self.step = limits.minimum, limits.maximum, limits.step
        self.start = self.nearest(first.position)
        self.windows = windows
        self.verdict: bool | None = None
        self._model = limits.lens
        self._f_number = first.frame.exposure.f_number if first.frame.exposure else None
        self.depth_of_focus = self.depth_of_focus_at((self.minimum + self.maximum) / 2)
        finest = (self.depth_of_focus or (self.maximum - self.minimum) / 500) / 2
        self.resolution = self.step * max(round(finest / self.step), 1)
        self.frame_seconds = device.capabilities.frame_seconds
        self._device = device
        self._unused: View | None = first
        self._known = {self.start: first.sharpness}
        self._requests: SimpleQueue[tuple[str, Any]] = SimpleQueue()
        self._replies: SimpleQueue[View | None] = SimpleQueue()

    def depth_of_focus_at(self, position: float) -> float | None:
        """Return the depth of focus at one position; it shrinks a little towards close focus."""
        if self._model is None or self._f_number is None:
            return None
        return self._model.depth_of_focus(self._f_number, position)

    def blur_per_dioptre(self, position: float) -> float:
        """Return the blur circle's diameter in pixels for each dioptre of defocus from here."""
        if self._model is None or self._f_number is None:
            raise SettingError("this search needs a lens model, which this camera or stack lacks")
        return self._model.blur_pixels_per_dioptre(self._f_number, position)

    def nearest(self, position: float) -> float:
        """Return the nearest position that the motor has."""
        inside = min(max(one_number(position, "a focus search"), self.minimum), self.maximum)
        steps = round((inside - self.minimum) / self.step)
        return min(self.minimum + steps * self.step, self.maximum)

    def positions(self, spacing: float | None = None) -> list[float]:
        """List even positions over the whole range, `spacing` apart (by default `resolution`)."""
        count = round((self.maximum - self.minimum) / max(spacing or self.resolution, self.step))
        places = np.linspace(self.minimum, self.maximum, max(count, 1) + 1)
        return sorted({self.nearest(place) for place in places})

    def sharpness(self, position: float) -> float:
        """Return the focus measure at a position. Asking again for the same one costs no frame."""
        position = self.nearest(position)
        return self._known[position] if position in self._known else self.look(position).sharpness

    def look(self, position: float, *, wait: bool = True) -> View:
        """Move the lens and return a frame from there; without `wait`, also one on the way.

        A frame on the way is given only if the readout says where the lens was.
        """
        return self._ask(Request(self.nearest(position), wait))

    def glimpse(self, position: float) -> View:
        """Look without waiting, and take even a frame that is not `located`.

        Such a frame can confirm that the position is sharp. If it is soft, it says nothing.
        """
        return self._ask(Request(self.nearest(position), wait=False, glimpse=True))

    def _ask(self, request: Request) -> View:
        position = request.position
        view, self._unused = self._unused if position == self.start else None, None
        if view is not None:
            return view
        self._requests.put(("look", request))
        view = self._replies.get()
        if view is None:
            raise GeneratorExit
        if view.steady and not request.glimpse:
            self._known[position] = view.sharpness
        return view

    def distance(self) -> float | None:
        """Return the range finder's metres to the first window; None without one, or an echo."""
        if not isinstance(self._device, RangeFinder):
            return None
        x, y, width, height = self.windows[0]
        return self._device.measure_distance(y + height / 2, x + width / 2)

    @property
    def has_range_finder(self) -> bool:
        """Whether the camera can measure distance actively."""
        return isinstance(self._device, RangeFinder)


def stepwise(search: Callable[[Probe], Any], probe: Probe) -> Generator[Request, View, Any]:
    """Run a search as a generator that yields each request and is sent the view for it."""

    def work() -> None:
        try:
            probe._requests.put(("done", search(probe)))
        except BaseException as error:
            probe._requests.put(("error", error))

    threading.Thread(target=work, name="camtwin-focus", daemon=True).start()
    try:
        while True:
            kind, value = probe._requests.get()
            if kind == "error":
                raise value
            if kind == "done":
                return value
            probe._replies.put((yield value))
    finally:
        # This unwinds a search that was abandoned, so that its thread ends.
        probe._replies.put(None)

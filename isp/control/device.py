"""The device interface: all that firmware may know of a camera.

The simulator implements it, so does a recorded focal stack, and so can real hardware.
"""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from isp.frame import RawFrame
from isp.metadata import Exposure


@dataclass(frozen=True)
class LensModel:
    """What a lens's maker tells the firmware. Positions are then dioptres: 1 / distance in m."""

    focal_length_m: float
    pixel_pitch_m: float
    circle_of_confusion_m: float
    """The blur circle on the sensor that still counts as sharp."""

    def blur_pixels_per_dioptre(self, f_number: float, position: float = 0.0) -> float:
        """Return the blur circle's diameter for each dioptre of defocus around a lens position."""
        length = self.focal_length_m
        return length**2 / (f_number * (1 - length * position) * self.pixel_pitch_m)

    def depth_of_focus(self, f_number: float, position: float = 0.0) -> float:
        """Return the dioptres of defocus, to either side, that reach the circle of confusion."""
        sharp_pixels = self.circle_of_confusion_m / self.pixel_pitch_m
        return sharp_pixels / self.blur_pixels_per_dioptre(f_number, position)


@dataclass(frozen=True)
class FocusRange:
    """The positions that a focus motor reaches: dioptres, or a stack's frame indices."""

    minimum: float
    maximum: float
    step: float
    backlash: float = 0.0
    """The nominal travel that is lost after a reversal; a real motor's differs somewhat."""
    lens: LensModel | None = None
    recorded: bool = False
    """Whether a position picks a stored frame, at once and the same each time."""


@dataclass(frozen=True)
class Capabilities:
    """A camera's limits, each as (lowest, highest)."""

    seconds: tuple[float, float]
    gain: tuple[float, float]
    f_number: tuple[float, float] | None = None
    focus: FocusRange | None = None
    """None for a fixed focus."""
    exposure_delay_frames: int = 0
    """How many captures after `set_exposure` still have the old settings."""
    frame_seconds: float = 1 / 30
    """The shortest time from one frame to the next."""
    headroom_stops: float | None = None
    """How far an HDR sensor's white lies above the saturation of its main exposure."""
    split_pixel: bool = False
    """Whether a small diode lets it expose long in bright light, to catch pulsed lamps."""
    gain_delay_frames: int | None = None
    """The delay of the gain alone. With None, the firmware finds out both delays as it runs."""
    line_seconds: float | None = None
    """The step of the exposure time, for a sensor that counts it in whole lines."""


class Device(Protocol):
    """A camera that firmware can drive."""

    @property
    def capabilities(self) -> Capabilities:
        """The limits of its settings."""

    def set_exposure(self, exposure: Exposure) -> None:
        """Ask for settings, which are clamped to the limits and take effect some frames late."""

    def move_lens(self, position: float) -> None:
        """Start the focus motor towards a position, and return at once.

        It may start up to four frames late, and the readout may only repeat the command.
        """

    def capture(self) -> RawFrame:
        """Return the next frame, with its `readout` and the `exposure` it had or was last sent."""


@runtime_checkable
class RangeFinder(Protocol):
    """A device that can also measure distance actively, by sound or infrared light."""

    def measure_distance(self, row: float, column: float) -> float | None:
        """Return metres to what lies at these fractions of the frame, or None without an echo."""

"""What a search keeps of a frame. A few whole frames of a large sensor would fill the memory."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isp.control.focus.lamps import spot_size
from isp.control.focus.measures import lamps, variance
from isp.control.focus.spectrum import Spectrum


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample:
    """A `View` without its frame. Fields of the same name mean the same."""

    position: float
    planes: list[np.ndarray]
    spectrum: Spectrum
    steady: bool
    arrived: bool
    located: bool
    will_linger: bool
    has_lamps: bool
    """Whether clipped lamps make up much of the windows' contrast."""
    exposure_seconds: float
    cell_pixels: float
    """How many of the sensor's pixels a plane's sample is across."""

    @cached_property
    def lamp_size(self) -> float:
        """A number that grows with the diameter of the bright spots in the windows."""
        return spot_size(self.planes)

    @cached_property
    def lamp_area(self) -> float:
        """The share of the windows that the bright spots cover."""
        weights = [variance(plane) * plane.size + 1e-20 for plane in self.planes]
        return 1 / max(float(np.average(list(map(lamps, self.planes)), weights=weights)), 1.0)

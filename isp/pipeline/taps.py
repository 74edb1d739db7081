"""The image as it stands after a stage."""

from dataclasses import dataclass

import numpy as np

from isp.cfa import Cfa
from isp.engine.executor import Executor, Schedule
from isp.pipeline.stage import Domain
from isp.stages.gamma import curve_step


@dataclass(frozen=True, eq=False)
class Tap:
    """One stage's output.

    Attributes
    ----------
    data
        Exact float32 values as the sensor lies: (rows, columns) for a mosaic, else with colours.
    orientation
        The EXIF orientation that turns `data` upright.
    """

    name: str
    domain: Domain
    data: np.ndarray
    cfa: Cfa
    orientation: int

    def __repr__(self) -> str:
        return f"<Tap {self.name} {self.data.shape[1]}x{self.data.shape[0]} {self.domain}>"

    def _repr_html_(self) -> str:
        from isp.pipeline import _display

        return _display.tap_html(self)

    def _repr_png_(self) -> bytes:
        from isp import notebook
        from isp.pipeline import _display

        return notebook.png(_display.tap_picture(self))

    def picture(self) -> np.ndarray:
        """Return upright uint8 sRGB to look at. A mosaic is grey, so that its pattern shows."""
        planes = np.atleast_3d(self.data).transpose(2, 0, 1)
        if len(planes) != 3:
            planes = np.broadcast_to(planes.mean(axis=0), (3, *planes.shape[1:]))
        executor = Executor(planes, 1.0, (1, 1), Schedule())
        if self.domain != "display":
            executor.add("gamma", [curve_step("srgb", 0.0, fast=True)], 3)
        return executor.picture(np.dtype(np.uint8), self.orientation)

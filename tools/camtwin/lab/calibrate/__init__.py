"""Fitting a real camera: an ISP tuning for it, and a simulated twin of it."""

from camtwin.lab.calibrate._calibration import Calibration, calibrate
from camtwin.lab.calibrate._findings import Value

__all__ = ["Calibration", "Value", "calibrate"]

from .device import Capabilities as Capabilities
from .device import Device as Device
from .device import FocusRange as FocusRange
from .device import LensModel as LensModel
from .device import RangeFinder as RangeFinder
from .estimators import ESTIMATORS as ESTIMATORS
from .firmware import Firmware as Firmware
from .firmware import FirmwareSettings as FirmwareSettings
from .firmware import Photograph as Photograph
from .firmware import Status as Status
from .focus.autofocus import FocusSettings as FocusSettings
from .focus.autofocus import autofocus as autofocus
from .focus.autofocus import measure_focus as measure_focus
from .focus.measures import MEASURES as MEASURES
from .focus.probe import Probe as Probe
from .focus.run import FocusReport as FocusReport
from .focus.scores import score_curve as score_curve
from .focus.searches import SEARCHES as SEARCHES
from .metering import METERING as METERING
from .program import ExposureSettings as ExposureSettings
from .stack import FocalStack as FocalStack
from .statistics import Statistics as Statistics
from .statistics import gather_statistics as gather_statistics
from .white_balance import WhiteBalanceSettings as WhiteBalanceSettings
from .white_balance import estimate_white_balance as estimate_white_balance
from .window import Window as Window

__all__ = [
    "ESTIMATORS",
    "MEASURES",
    "METERING",
    "SEARCHES",
    "Capabilities",
    "Device",
    "ExposureSettings",
    "Firmware",
    "FirmwareSettings",
    "FocalStack",
    "FocusRange",
    "FocusReport",
    "FocusSettings",
    "LensModel",
    "Photograph",
    "Probe",
    "RangeFinder",
    "Statistics",
    "Status",
    "WhiteBalanceSettings",
    "Window",
    "autofocus",
    "estimate_white_balance",
    "gather_statistics",
    "measure_focus",
    "score_curve",
]

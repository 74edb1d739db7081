from . import control as control
from . import io as io
from . import merging as merging
from . import video as video
from . import vision as vision
from .cfa import Cfa as Cfa
from .errors import CamtwinError as CamtwinError
from .errors import InputError as InputError
from .errors import OutputError as OutputError
from .errors import SettingError as SettingError
from .frame import RawFrame as RawFrame
from .io import read_raw as read_raw
from .metadata import Exposure as Exposure
from .notes import Note as Note
from .pipeline import Budget as Budget
from .pipeline import Governor as Governor
from .pipeline import Pipeline as Pipeline
from .pipeline import Result as Result
from .projection import Intrinsics as Intrinsics
from .stages.demosaic.function import demosaic as demosaic

__all__ = [
    "Budget",
    "CamtwinError",
    "Cfa",
    "Exposure",
    "Governor",
    "InputError",
    "Intrinsics",
    "Note",
    "OutputError",
    "Pipeline",
    "RawFrame",
    "Result",
    "SettingError",
    "control",
    "demosaic",
    "io",
    "merging",
    "read_raw",
    "video",
    "vision",
]

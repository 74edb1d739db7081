from ._chart import Chart, find_chart
from ._color import ColorError, color_error
from ._compare import compare, correlation, cpsnr, delta_e, false_color, psnr, ssim, zipper
from ._emva import Emva, PhotonTransfer, emva
from ._mtf import Mtf, mtf
from ._noise import Noise, noise
from ._plots import save_plot
from ._reference import PATCH_NAMES

__all__ = [
    "PATCH_NAMES",
    "Chart",
    "ColorError",
    "Emva",
    "Mtf",
    "Noise",
    "PhotonTransfer",
    "color_error",
    "compare",
    "correlation",
    "cpsnr",
    "delta_e",
    "emva",
    "false_color",
    "find_chart",
    "mtf",
    "noise",
    "psnr",
    "save_plot",
    "ssim",
    "zipper",
]

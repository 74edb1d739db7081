from ._chart import Chart, find_chart
from ._color import ColorError, color_error
from ._compare import compare, correlation, cpsnr, delta_e, false_color, psnr, ssim, zipper
from ._emva import Emva, PhotonTransfer, emva
from ._flicker import Flicker, flicker, simulated_flicker
from ._mtf import Mtf, mtf
from ._noise import Noise, noise
from ._plots import save_plot
from ._reference import PATCH_NAMES
from ._snr import SnrCurve, snr_curve

__all__ = [
    "PATCH_NAMES",
    "Chart",
    "ColorError",
    "Emva",
    "Flicker",
    "Mtf",
    "Noise",
    "PhotonTransfer",
    "SnrCurve",
    "color_error",
    "compare",
    "correlation",
    "cpsnr",
    "delta_e",
    "emva",
    "false_color",
    "find_chart",
    "flicker",
    "mtf",
    "noise",
    "psnr",
    "save_plot",
    "simulated_flicker",
    "snr_curve",
    "ssim",
    "zipper",
]

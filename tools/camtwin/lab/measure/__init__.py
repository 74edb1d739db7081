"""Image quality of real or simulated pictures."""

from camtwin.lab.measure._compare import (
    compare,
    correlation,
    cpsnr,
    delta_e,
    false_color,
    psnr,
    ssim,
    zipper,
)

__all__ = ["compare", "correlation", "cpsnr", "delta_e", "false_color", "psnr", "ssim", "zipper"]

"""What darkens and veils the image: vignetting, colour shading and flare."""

import numpy as np
from scipy import fft

from sensor_sim.optics.lens import Lens
from sensor_sim.optics.resample import add_enlarged

# The glow's parts: (standard deviation over the frame's width, share).
_GLOW = ((0.015, 0.4), (0.05, 0.3), (0.15, 0.2), (2.0, 0.1))
_GLOW_COLUMNS = 128


def relative_illumination(
    lens: Lens, f_number: float, corner_m: float, squared_radius: np.ndarray, redness: float
) -> np.ndarray:
    """Return the light at a field radius over that at the centre; a corner's radius is 1.

    `redness` is 0 for green, and grows by 1 from 460 nm to 610 nm.
    """
    stops = lens.vignetting_stops * lens.opening(f_number) ** 2
    light = np.exp2(-stops * squared_radius)
    if lens.natural_vignetting:
        light /= (1 + (corner_m / lens.focal_length_m) ** 2 * squared_radius) ** 2
    # Slanted rays move the infrared filter's edge to shorter waves, which mostly costs red.
    tint = lens.color_shading * (min(2 * redness, 1.0) if redness > 0 else redness / 2)
    return light * (1 - tint * squared_radius)


def add_flare(planes: np.ndarray, share: float) -> None:
    """Spread a share of each point's light into a wide glow, in place."""
    _, rows, columns = planes.shape
    factor = max(1, max(rows, columns) // _GLOW_COLUMNS)
    tops, lefts = np.arange(0, rows, factor), np.arange(0, columns, factor)
    bands = np.stack([planes[:, top : top + factor].mean(axis=1) for top in tops], axis=1)
    coarse = np.add.reduceat(bands, lefts, axis=2) / np.diff(lefts, append=columns)
    down, across = (np.arange(count) / (2 * count * factor) * columns for count in coarse.shape[1:])
    squared = -2 * np.pi**2 * (down[:, None] ** 2 + across**2)
    transfer = sum(part * np.exp(squared * width**2) for width, part in _GLOW)
    glow = fft.idctn(fft.dctn(coarse, axes=(1, 2)) * share * transfer, axes=(1, 2))
    planes *= np.float32(1 - share)
    add_enlarged(planes, np.maximum(glow, 0).astype(np.float32), factor)

"""What darkens and veils the image: vignetting, colour shading and flare."""

import numpy as np
from PIL import Image
from scipy import fft

from sensor_sim.optics.lens import Lens

# The glow's parts: (standard deviation over the frame's width, share).
_GLOW = ((0.015, 0.4), (0.05, 0.3), (0.15, 0.2), (2.0, 0.1))
_GLOW_COLUMNS = 128
_SMOOTH = Image.Resampling.BILINEAR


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


def add_flare(planes: np.ndarray, share: float) -> np.ndarray:
    """Return planes in which a share of each point's light has spread into a wide glow."""
    _, rows, columns = planes.shape
    factor = max(1, max(rows, columns) // _GLOW_COLUMNS)
    coarse = np.array([Image.fromarray(plane).reduce(factor) for plane in planes])
    down, across = (np.arange(count) / (2 * count * factor) * columns for count in coarse.shape[1:])
    squared = -2 * np.pi**2 * (down[:, None] ** 2 + across**2)
    transfer = sum(part * np.exp(squared * width**2) for width, part in _GLOW)
    glow = fft.idctn(fft.dctn(coarse, axes=(1, 2)) * share * transfer, axes=(1, 2))
    veiled = planes * np.float32(1 - share)
    box = (0, 0, columns / factor, rows / factor)
    for plane, result in zip(np.maximum(glow, 0).astype(np.float32), veiled, strict=True):
        result += np.asarray(Image.fromarray(plane).resize((columns, rows), _SMOOTH, box))
    return veiled

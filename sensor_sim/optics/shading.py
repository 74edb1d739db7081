"""What darkens and veils the image: vignetting, colour shading and flare."""

import numpy as np
from PIL import Image
from scipy import ndimage

from sensor_sim.optics.lens import Lens

# The glow's parts: (standard deviation over the frame's width, share).
_GLOW = ((0.012, 0.4), (0.04, 0.3), (0.15, 0.2))
_GLOW_COLUMNS = 100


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
    veiled = planes * np.float32(1 - share)
    for plane, result in zip(planes, veiled, strict=True):
        coarse = np.asarray(Image.fromarray(plane).reduce(factor))
        glow = np.full_like(coarse, (1 - sum(part for _, part in _GLOW)) * coarse.mean())
        for width, part in _GLOW:
            glow += part * ndimage.gaussian_filter(coarse, width * columns / factor, truncate=3.5)
        box = (0, 0, columns / factor, rows / factor)
        wide = Image.fromarray(share * glow).resize((columns, rows), Image.Resampling.BILINEAR, box)
        result += np.asarray(wide)
    return veiled

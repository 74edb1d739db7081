"""What darkens and veils the image: vignetting, colour shading and flare."""

import math
from functools import lru_cache
from pathlib import Path

import numpy as np
from scipy import fft

from isp.errors import InputError
from isp.files import check_input
from sensor_sim.camera import Camera
from sensor_sim.optics.resample import add_enlarged, reduced
from sensor_sim.sensor.response import Response

# The glow's parts: (standard deviation over the frame's width, share).
_GLOW = ((0.015, 0.4), (0.05, 0.3), (0.15, 0.2), (2.0, 0.1))
_GLOW_COLUMNS = 128


def illumination(
    camera: Camera,
    f_number: float,
    response: Response,
    color: int,
    rows: np.ndarray,
    columns: np.ndarray,
) -> np.ndarray:
    """Return the share of one colour's light that reaches a grid of the whole sensor's pixels.

    Beyond the image circle it holds the rim's value, so that gain maps stay finite.
    """
    lens, sensor = camera.lens, camera.sensor
    if (table := shading_table(camera, response)) is not None:
        gains = table[..., color % table.shape[2]]
        for places, count in zip((rows, columns), sensor.shape, strict=True):
            nodes = np.clip((places + 0.5) / count, 0, 1) * (len(gains) - 1)
            before, after = np.floor(nodes).astype(int), np.ceil(nodes).astype(int)
            part = (nodes - before).astype(np.float32)[:, None]
            gains = (gains[before] * (1 - part) + gains[after] * part).T
        return 1 / gains
    geometry = lens.on_sensor(sensor.shape, sensor.pitch_m, distorted=False)
    x, y = geometry.normalized(columns.astype(np.float32), rows.astype(np.float32)[:, None])
    corner = min(
        math.hypot(sensor.columns / geometry.fx, sensor.rows / geometry.fy) / 2,
        geometry.circle_radius,
    )
    squared = np.minimum(x * x + y * y, geometry.circle_radius**2)
    squared_radius = np.minimum(squared / corner**2, 1)
    light = np.exp2(-lens.vignetting_stops * lens.opening(f_number) ** 2 * squared_radius)
    if lens.natural_vignetting and geometry.model == "fisheye":
        # An equidistant lens spreads each solid angle over θ / sin θ times the area that it does
        # on the axis. Its pupil is taken to look equally large from every side.
        light *= np.sinc(np.minimum(np.sqrt(squared) / np.pi, 0.75))
    elif lens.natural_vignetting:
        light /= (1 + squared) ** 2
    # Redness is 0 for green, and grows by 1 from 460 nm to 610 nm.
    redness = float(response.redness[color])
    # Slanted rays move the infrared filter's edge to shorter waves, which mostly costs red.
    tint = lens.color_shading * (min(2 * redness, 1.0) if redness > 0 else redness / 2)
    return light * (1 - tint * squared_radius)


def image_circle(camera: Camera, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the share of each pixel, on a grid of the whole sensor's, that the lens lights."""
    if camera.lens.intrinsics is None:
        return np.ones((1, 1), np.float32)
    lens = camera.lens.on_sensor(camera.sensor.shape, camera.sensor.pitch_m)
    x, y = lens.normalized(columns.astype(np.float32), rows.astype(np.float32)[:, None])
    return np.clip((lens.circle_radius - np.hypot(x, y)) * lens.fx + 0.5, 0, 1)


def is_shareable(camera: Camera, *_: object) -> bool:
    """Tell whether the settings alone decide the shading, with no file that could change."""
    return not isinstance(camera.lens.shading_table, Path)


def shading_table(camera: Camera, response: Response) -> np.ndarray | None:
    """Return the lens's measured (down, across, colours or 1) gains, if it has any."""
    table, colors = camera.lens.shading_table, response.cfa.colors
    if table is None:
        return None
    changed = check_input(table).stat().st_mtime_ns if isinstance(table, Path) else 0
    return _checked_table(table, changed, colors)


@lru_cache(maxsize=2)
def _checked_table(table: Path | tuple, changed: int, colors: str) -> np.ndarray:
    name = f"lens.shading_table {table}" if isinstance(table, Path) else "lens.shading_table"
    try:
        gains = np.array(np.load(table, "r") if isinstance(table, Path) else table, np.float32)
    except (ValueError, TypeError, EOFError):
        raise InputError(f"{name}: this is not an NPY array, or a grid, of numbers") from None
    if gains.ndim < 2 or gains.shape[2:] not in ((), (1,), (len(colors),)) or not gains.size:
        raise InputError(
            f"{name}: for the colours {colors} it needs the shape (down, across) or "
            f"(down, across, {len(colors)}), not {gains.shape}"
        )
    if not 1e-3 <= gains.min() <= gains.max() <= 1e3:
        raise InputError(f"{name}: gains must lie between 0.001 and 1000")
    return np.atleast_3d(gains)


def add_flare(planes: np.ndarray, share: float) -> None:
    """Spread a share of each point's light into a wide glow, in place."""
    _, rows, columns = planes.shape
    factor = max(1, max(rows, columns) // _GLOW_COLUMNS)
    spectrum = fft.dctn(reduced(planes, factor), axes=(1, 2), overwrite_x=True)
    glow = fft.idctn(spectrum * _glow(rows, columns, factor), axes=(1, 2), overwrite_x=True)
    add_enlarged(planes, np.maximum(glow, 0) * np.float32(share), factor, 1 - share)


@lru_cache(maxsize=8)
def _glow(rows: int, columns: int, factor: int) -> np.ndarray:
    """Return the glow's transfer function on the coarse grid."""
    sides = (-(-count // factor) for count in (rows, columns))
    down, across = (np.arange(side) / (2 * side * factor) * columns for side in sides)
    squared = -2 * np.pi**2 * (down[:, None] ** 2 + across**2)
    transfer = sum(part * np.exp(np.maximum(squared * width**2, -40)) for width, part in _GLOW)
    return np.asarray(transfer, np.float32)

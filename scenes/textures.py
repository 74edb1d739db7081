"""Ways to paint a layer."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from isp.color import LUMA_BT709
from scenes.view import View

Paint = Callable[[View, np.ndarray], np.ndarray]

_LEAVES_SHAPE = (1000, 1500)
_LEAF_RADII = (3.0, 200.0)


def mix(palette: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Turn (spectra, rows, columns) weights into (colours, rows, columns)."""
    return np.einsum("sc,s...->c...", palette.astype(np.float32), weights)


def picture_paint(linear: np.ndarray) -> Paint:
    """Paint with a (rows, columns, 3) linear sRGB picture."""
    # A grey picture repeats one plane, which is stored once.
    stored = linear[..., :1] if linear.strides[2] == 0 else linear
    stored = np.ascontiguousarray(np.moveaxis(stored, 2, 0), np.float32)

    def paint(view: View, palette: np.ndarray) -> np.ndarray:
        from scenes.sampling import mixed_light

        palette = palette if len(stored) > 1 else palette.sum(axis=0)[None]
        scale = view.magnification(stored.shape[1:])
        if scale == 1 and stored.shape[1:] == (view.rows, view.columns):
            return mixed_light(palette, stored)
        if scale <= 1:
            return mixed_light(palette, np.stack([view.fit(plane) for plane in stored]))
        planes = np.empty((palette.shape[1], view.rows, view.columns), np.float32)
        for plane, source in zip(planes, mixed_light(palette, stored), strict=True):
            # Lanczos rings in linear light. In square roots it does so about as little as on a
            # screen, but only an enlargement may use them: averages must stay linear.
            np.square(view.fit(np.sqrt(source, out=source)), out=plane)
        return planes

    return paint


def shade_paint(
    shade: Callable[[View], np.ndarray | float], color: tuple[float, ...] = (1.0, 1.0, 1.0)
) -> Paint:
    """Paint one linear sRGB colour, times a reflectance that varies over the view."""

    def paint(view: View, palette: np.ndarray) -> np.ndarray:
        plane = np.broadcast_to(np.asarray(shade(view), np.float32), (view.rows, view.columns))
        return (np.array(color) @ palette).astype(np.float32)[:, None, None] * plane

    return paint


def leaves_paint(seed: int, *, colored: bool = True) -> Paint:
    """Paint with dead leaves: overlapping discs whose statistics are alike at every scale."""
    return lambda view, palette: picture_paint(_leaves(seed, colored))(view, palette)


@lru_cache(maxsize=4)
def _leaves(seed: int, colored: bool) -> np.ndarray:
    from PIL import Image, ImageDraw

    random = np.random.default_rng(seed)
    count = 40_000
    smallest, largest = _LEAF_RADII
    # The inverse of the distribution function of a density proportional to radius⁻³.
    radii = (smallest**-2 - random.random(count) * (smallest**-2 - largest**-2)) ** -0.5
    centers = random.random((count, 2)) * _LEAVES_SHAPE[::-1]
    colors = random.uniform(0.05, 0.55, (count, 1)) * random.uniform(0.35, 1.45, (count, 3))
    if not colored:
        colors = np.repeat((colors @ LUMA_BT709)[:, None], 3, axis=1)
    # Drawn twice as large and then reduced, so that the edges are smooth.
    canvas = Image.new("RGB", (2 * _LEAVES_SHAPE[1], 2 * _LEAVES_SHAPE[0]), (64, 64, 64))
    draw = ImageDraw.Draw(canvas)
    boxes = 2 * np.hstack([centers - radii[:, None], centers + radii[:, None]])
    for box, color in zip(boxes.tolist(), (255 * colors).astype(int).tolist(), strict=True):
        draw.ellipse(box, tuple(color))
    planes = np.array(canvas.reduce(2).split(), np.float32) / 255
    return np.moveaxis(planes, 0, 2)

"""Where a scene lands on the sensor.

A layer that is painted by direction goes straight through the lens's model. A flat one stands
square to the axis: it is drawn as a pinhole would see it, and then bent.
"""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from isp.projection import Intrinsics
from scenes import Layer, Scene, View
from scenes.sampling import remap
from sensor_sim.camera import Camera

# A plane cannot fill a fisheye's view. These are the tangents of the angle to which a scene is
# fitted at most, and of that at which its plane ends.
_WIDEST_FIT = math.tan(math.radians(60))
_PLANE_EDGE = math.tan(math.radians(75))
_MOST_PLANE_CELLS = 30_000_000


def sensor_view(camera: Camera, scene: Scene, oversampling: int, *, distorted: bool) -> View:
    """Return the whole sensor's grid. Without `distorted`, `lens.distortion` is left out."""
    sensor, zoom = camera.sensor, 1.0
    lens = camera.lens.on_sensor(sensor.shape, sensor.pitch_m, distorted=distorted)
    if scene.field_of_view_degrees is not None:
        half_width = math.tan(math.radians(scene.field_of_view_degrees) / 2)
        zoom = 2 * half_width * lens.fx / lens.columns
    elif camera.lens.intrinsics is not None:
        down, across = _seen_tangents(lens)
        covering = 2 * lens.fx * max(down / lens.rows, across / lens.columns)
        zoom = min(covering, max(1.0, 2 * _WIDEST_FIT * lens.fx / max(sensor.shape)))
    return View(sensor.rows * oversampling, sensor.columns * oversampling, zoom, lens)


def projected(layer: Layer, camera: Camera) -> Layer:
    """Return the layer as a calibrated lens bends it. Any other lens leaves it as it is."""
    if camera.lens.intrinsics is None or layer.by_direction:
        return layer

    def paint(view: View, palette: np.ndarray) -> np.ndarray:
        plane = _Plane(view)
        colors = layer.paint(plane.view, palette)
        return np.array([plane.bent(color, float(color.mean())) for color in colors])

    def mask(view: View) -> np.ndarray:
        assert layer.mask is not None
        plane = _Plane(view)
        return np.minimum(plane.bent(layer.mask(plane.view), 0.0), 1)

    changes: dict[str, Any] = {"paint": paint, "mask": layer.mask and mask}
    return _Projected(**vars(layer) | changes, flat=layer)


def picture_directions(view: View, points: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Return the (..., 3) directions of (x, y) pixels in a flat layer's picture of this shape."""
    offsets = (points - (np.array(shape[::-1]) - 1) / 2) * view.magnification(shape)
    return np.concatenate([offsets, np.full_like(offsets[..., :1], view.lens.fx)], axis=-1)


def picture_points(view: View, directions: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Undo `picture_directions`. What does not look towards the picture's plane gives NaN."""
    ahead = np.where(directions[..., 2:] > 0, directions[..., 2:], np.nan)
    offsets = directions[..., :2] / ahead * (view.lens.fx / view.magnification(shape))
    return offsets + (np.array(shape[::-1]) - 1) / 2


@dataclass(frozen=True, eq=False)
class _Projected(Layer):
    flat: Layer = field(kw_only=True)

    def dioptres(self, view: View, *, grown: bool = False) -> np.ndarray:
        if not isinstance(self.depth_m, np.ndarray):
            return self.flat.dioptres(view)
        plane = _Plane(view)
        nearest = np.rint(plane.y).astype(np.int32), np.rint(plane.x).astype(np.int32)
        return self.flat.dioptres(plane.view, grown=grown)[nearest]


class _Plane:
    """The grid on which a flat layer is drawn, and the place on it of each of the view's cells."""

    def __init__(self, view: View) -> None:
        lens = view.lens
        edge = max(_PLANE_EDGE, max(view.rows, view.columns) / lens.fx)
        tangents = np.minimum(_seen_tangents(lens), edge)
        most = max(_MOST_PLANE_CELLS, view.rows * view.columns)
        focal = min(lens.fx, math.sqrt(most / (4 * tangents.prod())))
        # With the view's parity, a centred lens without distortion needs no interpolation.
        rows, columns = (
            2 * math.ceil(tangent * focal) + 6 + count % 2
            for tangent, count in zip(tangents, (view.rows, view.columns), strict=True)
        )
        frame = view.rows * focal / lens.fx, view.columns * focal / lens.fx
        self.view = View(rows, columns, view.zoom, frame=frame)
        right, down, ahead = view.directions()
        cells = np.float32(focal) / np.maximum(ahead, np.float32(1e-4))
        y, x = down * cells + (rows - 1) / 2, right * cells + (columns - 1) / 2
        self.y, self.x = y.clip(0, rows - 1), x.clip(0, columns - 1)
        self._is_beyond = (self.y != y) | (self.x != x)

    def bent(self, plane: np.ndarray, beyond: float) -> np.ndarray:
        """Return a picture on the plane as the lens sees it, with a value around it."""
        seen = remap(np.broadcast_to(plane, (self.view.rows, self.view.columns)), self.y, self.x)
        seen[self._is_beyond] = beyond
        return seen


@lru_cache(maxsize=8)
def _seen_tangents(lens: Intrinsics) -> tuple[float, float]:
    """Return how far the frame reaches up or down, and sideways, on a plane at a distance of 1."""
    x, y = (np.linspace(-0.5, count - 0.5, 65) for count in (lens.columns, lens.rows))
    rays = lens.unproject(np.stack(np.meshgrid(x, y), axis=-1), clamp=True)
    across, down = np.abs(rays[..., :2] / np.maximum(rays[..., 2:], 1e-4)).max(axis=(0, 1))
    return max(float(down), 1e-9), max(float(across), 1e-9)

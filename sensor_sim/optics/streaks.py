"""Motion blur and rolling shutter for a layer whose every pixel has a motion of its own.

The layer's picture is what the frame's middle row sees halfway through its exposure.
"""

import math
from dataclasses import replace

import numpy as np
from PIL import Image
from scipy import ndimage

from isp.engine.jit import kernel
from isp.engine.threads import for_strips
from scenes import Layer, View
from sensor_sim.camera import Camera
from sensor_sim.optics.geometry import picture_directions

_NODES = 33
_MOST_INSTANTS = 48
# What hides what is worked out once for each span of a few instants.
_INSTANTS_A_SPAN, _MOST_SPANS = 3, 8
_LEAST_CELLS = 0.05
# Depth decides what is in front. Between equal depths, the faster one is.
_DIOPTRES_PER_SPEED = 1e-7


def flowed(points: np.ndarray, layer: Layer, camera: Camera, view: View) -> np.ndarray:
    """Return the (x, y) in a layer's picture that points have reached when their row is exposed."""
    assert layer.flow is not None
    places = np.moveaxis(np.nan_to_num(points), -1, 0)[::-1].reshape(2, -1)
    parts = [ndimage.map_coordinates(part, places, order=0, mode="nearest") for part in _xy(layer)]
    speeds, found = np.stack(parts, axis=-1).reshape(points.shape), points
    for _ in range(4):
        found = points + speeds * _delays(found, layer.flow.shape, camera, view)[..., None]
    return found


def streaked(layer: Layer, camera: Camera, sensor: View, seconds: float) -> Layer:
    """Return the layer as an exposure of this length sees it. `sensor` is the undistorted grid."""
    if layer.flow is None:
        return layer
    shape = layer.flow.shape[:2]
    seconds *= camera.readout.motion_blur

    def paint(view: View, palette: np.ndarray) -> np.ndarray:
        planes = np.ascontiguousarray(layer.paint(view, palette), np.float32)
        speeds = np.array([view.fit(part, "nearest") for part in _xy(layer)])
        speeds *= np.float32(view.magnification(shape))
        delays = view.fit(_delay_map(shape, camera, sensor), "bilinear")
        speed = np.hypot(*speeds)
        if speed.max() * (seconds + np.abs(delays).max()) < _LEAST_CELLS:
            return planes
        nearness = layer.dioptres(view) + _DIOPTRES_PER_SPEED * speed.astype(np.float64)
        count = min(max(math.ceil(speed.max() * seconds), 1), _MOST_INSTANTS)
        spans = min(math.ceil(count / _INSTANTS_A_SPAN), _MOST_SPANS)
        count = spans * math.ceil(count / spans)
        instants = (seconds * ((np.arange(count) + 0.5) / count - 0.5)).astype(np.float32)
        total = np.zeros_like(planes)
        for span in instants.reshape(spans, -1):
            _add_instants(planes, speeds, nearness, delays, span, total)
        return total / np.float32(count)

    return replace(layer, paint=paint, flow=None)


def _xy(layer: Layer) -> np.ndarray:
    assert layer.flow is not None
    return np.moveaxis(layer.flow, -1, 0)


def _delays(points: np.ndarray, shape: tuple[int, ...], camera: Camera, view: View) -> np.ndarray:
    """Return how long after the middle row the rows that see these points are exposed."""
    lens = camera.lens.on_sensor(camera.sensor.shape, camera.sensor.pitch_m)
    rows = lens.project(picture_directions(view, points, (shape[0], shape[1])), clamp=True)[..., 1]
    middle = camera.window.top + (camera.window.rows - 1) / 2
    return np.asarray((rows - middle) * camera.rolling_seconds)


def _delay_map(shape: tuple[int, ...], camera: Camera, view: View) -> np.ndarray:
    """Return `_delays` for every pixel, between nodes that reach past the picture's edge."""
    y, x = ((np.arange(_NODES + 2) - 0.5) * count / _NODES - 0.5 for count in shape)
    nodes = _delays(np.stack(np.meshgrid(x, y), axis=-1), shape, camera, view)
    size, box = (shape[1], shape[0]), (1, 1, _NODES + 1, _NODES + 1)
    coarse = Image.fromarray(nodes.astype(np.float32))
    return np.asarray(coarse.resize(size, Image.Resampling.BILINEAR, box))


def _add_instants(
    planes: np.ndarray,
    speeds: np.ndarray,
    nearness: np.ndarray,
    delays: np.ndarray,
    instants: np.ndarray,
    total: np.ndarray,
) -> None:
    # A cell that nothing reaches looks back along its own motion, and so finds the background.
    arrived = speeds.copy()
    _send(speeds, nearness, delays + instants.mean(), np.full(delays.shape, -1.0), arrived)
    for_strips(lambda a, b: _fetch(planes, arrived, delays, instants, a, b, total), len(delays))


@kernel
def _send(
    speeds: np.ndarray,
    nearness: np.ndarray,
    times: np.ndarray,
    nearest: np.ndarray,
    arrived: np.ndarray,
) -> None:
    """Give each cell the speed of the nearest surface that has moved there."""
    rows, columns = times.shape
    for y in range(rows):
        for x in range(columns):
            across, down, time = speeds[0, y, x], speeds[1, y, x], times[y, x]
            # It is seen at the time of the row that it reaches, not of its own.
            for _ in range(2 if abs(down * time) > 0.5 else 0):
                time = times[int(min(max(y + down * time + 0.5, 0.0), rows - 1.0)), x]
            to_y, to_x = y + down * time, x + across * time
            if not (-1 < to_y < rows and -1 < to_x < columns):
                continue
            for row in range(max(int(np.floor(to_y)), 0), min(int(np.ceil(to_y)) + 1, rows)):
                for at in range(max(int(np.floor(to_x)), 0), min(int(np.ceil(to_x)) + 1, columns)):
                    if nearness[y, x] > nearest[row, at]:
                        nearest[row, at] = nearness[y, x]
                        arrived[0, row, at], arrived[1, row, at] = across, down


@kernel
def _fetch(
    planes: np.ndarray,
    speeds: np.ndarray,
    delays: np.ndarray,
    instants: np.ndarray,
    first: int,
    end: int,
    total: np.ndarray,
) -> None:
    """Add, for each instant, what has come to each cell at its speed."""
    count, rows, columns = planes.shape
    zero, last_x, last_y = np.float32(0), np.float32(columns - 1), np.float32(rows - 1)
    # Unsigned, so that Numba need not look for negative indices.
    corners = np.empty((4, columns), np.uint32)
    parts, drops = np.empty(columns, np.float32), np.empty(columns, np.float32)
    for y in range(first, end):
        for instant in instants:
            for x in range(columns):
                time = delays[y, x] + instant
                across = min(max(np.float32(x) - speeds[0, y, x] * time, zero), last_x)
                down = min(max(np.float32(y) - speeds[1, y, x] * time, zero), last_y)
                top, left = np.int32(down), np.int32(across)
                corners[0, x], corners[1, x] = top, min(top + 1, rows - 1)
                corners[2, x], corners[3, x] = left, min(left + 1, columns - 1)
                parts[x], drops[x] = across - np.float32(left), down - np.float32(top)
            for index in range(count):
                plane, line = planes[index], total[index, y]
                for x in range(columns):
                    above, below = corners[0, x], corners[1, x]
                    before, after = corners[2, x], corners[3, x]
                    upper, lower = plane[above, before], plane[below, before]
                    upper += parts[x] * (plane[above, after] - upper)
                    lower += parts[x] * (plane[below, after] - lower)
                    line[x] += upper + drops[x] * (lower - upper)

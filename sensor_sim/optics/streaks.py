"""Motion blur and rolling shutter for a layer whose every pixel has a motion of its own.

The layer's picture is what the frame's middle row sees halfway through its exposure.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from isp.engine.jit import kernel
from isp.engine.threads import for_strips
from scenes import Layer, View
from sensor_sim.camera import Camera
from sensor_sim.optics.geometry import picture_directions

_NODES = 33
_MOST_INSTANTS = 48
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
        y, x = (np.linspace(0, count - 1, _NODES) for count in shape)
        nodes = _delays(np.stack(np.meshgrid(x, y), axis=-1), shape, camera, sensor)
        delays = view.fit(ndimage.zoom(nodes, np.divide(shape, _NODES), order=1, mode="nearest"))
        speed = np.hypot(*speeds)
        if speed.max() * (seconds + np.abs(delays).max()) < _LEAST_CELLS:
            return planes
        nearness = layer.dioptres(view) + _DIOPTRES_PER_SPEED * speed.astype(np.float64)
        count = min(max(math.ceil(speed.max() * seconds), 1), _MOST_INSTANTS)
        total = np.zeros_like(planes)
        for instant in seconds * ((np.arange(count) + 0.5) / count - 0.5):
            _add_instant(planes, speeds, nearness, delays + np.float32(instant), total)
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


def _add_instant(
    planes: np.ndarray,
    speeds: np.ndarray,
    nearness: np.ndarray,
    times: np.ndarray,
    total: np.ndarray,
) -> None:
    # A cell that nothing reaches looks back along its own motion, and so finds the background.
    arrived = speeds.copy()
    _send(speeds, nearness, times, np.full(times.shape, -1.0), arrived)
    for_strips(lambda a, b: _fetch(planes, arrived, times, a, b, total), len(times))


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
            for _ in range(2):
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
    times: np.ndarray,
    first: int,
    end: int,
    total: np.ndarray,
) -> None:
    count, rows, columns = planes.shape
    for y in range(first, end):
        for x in range(columns):
            across = min(max(x - speeds[0, y, x] * times[y, x], 0.0), columns - 1.0)
            down = min(max(y - speeds[1, y, x] * times[y, x], 0.0), rows - 1.0)
            top, left = int(down), int(across)
            bottom, right = min(top + 1, rows - 1), min(left + 1, columns - 1)
            drop, part = down - top, across - left
            for plane in range(count):
                upper = (1 - part) * planes[plane, top, left] + part * planes[plane, top, right]
                lower = (1 - part) * planes[plane, bottom, left]
                lower += part * planes[plane, bottom, right]
                total[plane, y, x] += (1 - drop) * upper + drop * lower

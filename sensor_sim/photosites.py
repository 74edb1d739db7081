"""Which colour of the optical image each photosite takes, and how much of it arrives there."""

import numpy as np

from isp.cfa import Cfa
from isp.engine.threads import for_strips, strip_rows
from sensor_sim.camera import Camera
from sensor_sim.optics.shading import illumination, image_circle, is_shareable
from sensor_sim.sensor.patterns import cast_dust
from sensor_sim.sensor.response import Response
from sensor_sim.sharing import MOST_SHARED_PIXELS, shared


def shading(
    camera: Camera, response: Response, f_number: float, color: int, place: tuple[slice, slice]
) -> np.ndarray:
    """Return one colour's relative illumination on some of the whole sensor's pixels."""
    rows, columns = map(np.arange, camera.sensor.shape)
    grid = rows[place[0]], columns[place[1]]
    return illumination(camera, f_number, response, color, *grid) * image_circle(camera, *grid)


def _is_small(camera: Camera, *_: object) -> bool:
    return is_shareable(camera) and camera.sensor.rows * camera.sensor.columns <= MOST_SHARED_PIXELS


@shared(_is_small)
def chip_shading(camera: Camera, response: Response, f_number: float) -> np.ndarray:
    """Return the (chips, rows, columns) share of its colour's light that each photosite gets."""
    cfa, sensor = response.cfa, camera.sensor
    planes = np.empty((1 if cfa.pattern else len(cfa.colors), *sensor.shape), np.float32)
    for chip, color, place in _places(cfa):
        planes[chip][place] = shading(camera, response, f_number, color, place)
        if cfa.is_mosaic and cfa.colors[color] == "G":
            rows = np.arange(sensor.rows)[place[0], None]
            planes[chip][place] *= 1 + sensor.green_imbalance * (0.5 - rows % 2)
    for plane in planes:
        cast_dust(plane, sensor, camera.defects, f_number)
    return planes


@shared(_is_small)
def phase_shading(camera: Camera, response: Response, f_number: float) -> np.ndarray:
    """Return green's relative illumination at half the size."""
    return shading(camera, response, f_number, response.green, np.s_[1::2, 1::2]).astype(np.float32)


def mosaic(image: np.ndarray, cfa: Cfa, shares: np.ndarray) -> np.ndarray:
    """Return each photosite's own colour of an image, times its share from `chip_shading`."""
    planes, places = np.empty_like(shares), _places(cfa)

    def sample(first: int, end: int) -> None:
        rows = slice(first, end)
        for chip, color, place in places:
            factors = image[color, rows][place], shares[chip, rows][place]
            np.multiply(*factors, out=planes[chip, rows][place])

    period = cfa.period[0] if cfa.pattern else 1
    for_strips(sample, image.shape[1], height=period * strip_rows(period * image.shape[2]))
    return planes


def _places(cfa: Cfa) -> list[tuple[int, int, tuple[slice, slice]]]:
    """List the (chip, colour, pixels) that make up the frame."""
    if not cfa.pattern:
        return [(color, color, np.s_[:, :]) for color in range(len(cfa.colors))]
    down, across = cfa.period
    return [
        (0, cfa.pattern[row][column], np.s_[row::down, column::across])
        for row, column in np.ndindex(down, across)
    ]

"""Which colour of the optical image each photosite takes, and how much of it arrives there."""

from collections.abc import Callable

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


def mosaic(image: np.ndarray, camera: Camera, response: Response, f_number: float) -> np.ndarray:
    """Return the light on each chip's photosites. It takes over the image's memory."""
    if not _is_small(camera):
        return _sampled(image, camera, response, f_number)
    shares, places = _chip_shading(camera, response, f_number), _places(response.cfa)

    def sample(rows: slice) -> None:
        for chip, color, place in places:
            factors = image[color, rows][place], shares[chip, rows][place]
            np.multiply(*factors, out=image[chip, rows][place])

    _in_periods(sample, camera)
    return image[: len(shares)]


@shared()
def _chip_shading(camera: Camera, response: Response, f_number: float) -> np.ndarray:
    white = np.ones((len(response.cfa.colors), *camera.sensor.shape), np.float32)
    return _sampled(white, camera, response, f_number).copy()


def _sampled(image: np.ndarray, camera: Camera, response: Response, f_number: float) -> np.ndarray:
    cfa, sensor = response.cfa, camera.sensor
    numbers = np.arange(sensor.rows)

    def sample(rows: slice) -> None:
        for chip, color, place in _places(cfa):
            down = slice(rows.start + (place[0].start or 0), rows.stop, place[0].step)
            share = shading(camera, response, f_number, color, (down, place[1]))
            if cfa.is_mosaic and cfa.colors[color] == "G" and sensor.green_imbalance:
                share = share * (1 + sensor.green_imbalance * (0.5 - numbers[down, None] % 2))
            np.multiply(image[color, rows][place], share, out=image[chip, rows][place])

    _in_periods(sample, camera)
    planes = image[:1] if cfa.pattern else image
    for plane in planes:
        cast_dust(plane, sensor, camera.defects, f_number)
    return planes


def _in_periods(work: Callable[[slice], None], camera: Camera) -> None:
    period, (rows, columns) = camera.color.layout.period[0], camera.sensor.shape
    for_strips(lambda a, b: work(slice(a, b)), rows, height=period * strip_rows(period * columns))


@shared(_is_small)
def phase_shading(camera: Camera, response: Response, f_number: float) -> np.ndarray:
    """Return green's relative illumination at half the size."""
    shares = np.empty([count // 2 for count in camera.sensor.shape], np.float32)

    def fill(first: int, end: int) -> None:
        place = np.s_[2 * first + 1 : 2 * end : 2, 1::2]
        shares[first:end] = shading(camera, response, f_number, response.green, place)

    for_strips(fill, len(shares), height=strip_rows(shares.shape[1]))
    return shares


def _places(cfa: Cfa) -> list[tuple[int, int, tuple[slice, slice]]]:
    """List the (chip, colour, pixels) that make up the frame."""
    if not cfa.pattern:
        return [(color, color, np.s_[:, :]) for color in range(len(cfa.colors))]
    down, across = cfa.period
    return [
        (0, cfa.pattern[row][column], np.s_[row::down, column::across])
        for row, column in np.ndindex(down, across)
    ]

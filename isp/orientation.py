"""EXIF orientations, as views of an array."""

import numpy as np


def upright(array: np.ndarray, orientation: object) -> np.ndarray:
    """Turn an array that lies as the sensor does. An unknown orientation leaves it as it is."""
    down, across = (-1 if orientation in flips else 1 for flips in ((3, 4, 6, 7), (2, 3, 7, 8)))
    flipped = array[::down, ::across]
    return flipped.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else flipped


def as_sensor(picture: np.ndarray, orientation: int) -> np.ndarray:
    """Undo `upright`."""
    return upright(picture, {6: 8, 8: 6}.get(orientation, orientation))

"""Real photographs, from those that come inside scikit-image's wheel."""

from functools import cache
from importlib.resources import files

import numpy as np
from PIL import Image

from scenes.depth import fill_holes
from scenes.pictures import from_picture
from scenes.registry import SCENES
from scenes.scene import Scene

PHOTOGRAPHS = ("motorcycle", "astronaut", "cat", "coffee", "rocket")

# The calibration of the reduced stereo pair.
_BASELINE_M = 0.193001
_FOCAL_PIXELS = 994.978
_DISPARITY_OFFSET = 31.086


@cache
def shipped_picture(name: str) -> np.ndarray:
    """Read one of scikit-image's files directly, which neither downloads nor imports much."""
    with (files("skimage") / "data" / name).open("rb") as file, Image.open(file) as picture:
        return np.asarray(picture.convert("RGB"))


@cache
def _motorcycle_depth_m() -> np.ndarray:
    with (files("skimage") / "data" / "motorcycle_disp.npz").open("rb") as file:
        disparity = np.load(file)["arr_0"]
    return fill_holes(_BASELINE_M * _FOCAL_PIXELS / (disparity + _DISPARITY_OFFSET))


@SCENES.register
def motorcycle() -> Scene:
    """A motorcycle in a garage with measured depth, 2.1 to 5 m (Middlebury 2014)."""
    return from_picture(shipped_picture("motorcycle_left.png"), _motorcycle_depth_m())


def _flat_photograph(
    name: str, file: str, distance_m: float, summary: str, rows: int | None = None
) -> None:
    def photograph() -> Scene:
        return from_picture(shipped_picture(file)[:rows], distance_m)

    photograph.__name__ = name
    photograph.__doc__ = f"{summary}: a flat photograph at {distance_m:g} m."
    SCENES.register(photograph)


_flat_photograph("astronaut", "astronaut.png", 2.0, "A portrait, for skin tones", rows=350)
_flat_photograph("cat", "chelsea.png", 1.0, "A cat, for fur")
_flat_photograph("coffee", "coffee.png", 0.8, "A cup on a table, nearly all red and brown")
_flat_photograph("rocket", "rocket.jpg", 50.0, "A launch pad at dusk, nearly all blue")
_flat_photograph("brick", "brick.png", 3.0, "A grey brick wall")
_flat_photograph("grass", "grass.png", 1.5, "Grey grass")
_flat_photograph("gravel", "gravel.png", 1.5, "Grey gravel")
_flat_photograph("text", "page.png", 0.6, "A printed page")

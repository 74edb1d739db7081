"""Photographs that nothing may be trained or tuned on, so that rankings on them are fair.

All are in the public domain (CC0). `foliage` and `porch` are developed from RAW files among the
test fixtures of haavardnk/immich-edit, and shrunk, which wipes out their demosaicing. `city` and
`room` are cut from panoramas by Poly Haven.
"""

from importlib.resources import files

import numpy as np
from PIL import Image

from scenes.pictures import from_picture
from scenes.registry import SCENES
from scenes.scene import Scene


def _flat(name: str, distance_m: float) -> Scene:
    with (files(__name__) / f"{name}.webp").open("rb") as file, Image.open(file) as picture:
        return from_picture(np.asarray(picture.convert("RGB")), distance_m)


@SCENES.register
def foliage() -> Scene:
    """Autumn trees, for fine coloured detail: a flat photograph at 30 m."""
    return _flat("foliage", 30.0)


@SCENES.register
def porch() -> Scene:
    """A colour chart on a post, and pebbles, in sunlight: a flat photograph at 2 m."""
    return _flat("porch", 2.0)


@SCENES.register
def city() -> Scene:
    """Towers with rows of windows, for moiré: a flat photograph at 50 m."""
    return _flat("city", 50.0)


@SCENES.register
def room() -> Scene:
    """A bare room with a bright window, for smooth tones: a flat photograph at 4 m."""
    return _flat("room", 4.0)

"""Test charts. They are drawn for each sensor, so they stay sharp at any resolution."""

from collections.abc import Callable
from typing import Annotated

import numpy as np
from pydantic import Field

from scenes.registry import SCENES, Reflectance, Seed
from scenes.scene import Layer, Scene
from scenes.textures import leaves_paint, shade_paint
from scenes.view import View

_DISTANCE_M = 2.0


def _chart(shade: Callable[[View], np.ndarray | float], *, fine_detail: bool = False) -> Scene:
    return Scene(layers=(Layer(shade_paint(shade), _DISTANCE_M),), fine_detail=fine_detail)


@SCENES.register
def flat(*, reflectance: Reflectance = 0.18) -> Scene:
    """An even grey field, for shading and noise."""
    return _chart(lambda view: reflectance)


@SCENES.register
def slanted_edge(
    *,
    degrees: Annotated[float, Field(ge=-180, le=180)] = 5.0,
    dark: Reflectance = 0.1,
    light: Reflectance = 0.4,
) -> Scene:
    """One straight edge through the centre, tilted from upright, for ISO 12233."""
    cosine, sine = float(np.cos(np.radians(degrees))), float(np.sin(np.radians(degrees)))
    return _chart(
        lambda view: dark + (light - dark) * view.coverage(view.x * cosine - view.y * sine),
        fine_detail=True,
    )


@SCENES.register
def siemens_star(
    *, spokes: Annotated[int, Field(ge=2, le=720)] = 72, sinusoidal: bool = False
) -> Scene:
    """Spokes that narrow towards the centre, for resolution in every direction."""

    def shade(view: View) -> np.ndarray:
        radius = np.maximum(np.hypot(view.y, view.x), np.float32(view.cell / 4))
        wave = np.sin(spokes * np.arctan2(view.y, view.x))
        cycles_per_cell = spokes * view.cell / (2 * np.pi * radius)
        if not sinusoidal:
            wave = 2 * view.coverage(np.arcsin(wave) * radius / spokes) - 1
        return 0.4 + 0.35 * wave * _resolvable(cycles_per_cell) * view.disc(0, 0, 0.47)

    return _chart(shade, fine_detail=True)


@SCENES.register
def zone_plate(*, cycles: Annotated[float, Field(gt=0, le=10_000)] = 480.0) -> Scene:
    """Rings whose frequency grows to `cycles` a picture height at the top edge, for aliasing."""

    def shade(view: View) -> np.ndarray:
        squared = view.x**2 + view.y**2
        cycles_per_cell = 2 * cycles * view.cell * np.sqrt(squared)
        contrast = np.sinc(cycles_per_cell) * _resolvable(cycles_per_cell)
        return 0.4 + 0.35 * contrast * np.cos(2 * np.pi * cycles * squared)

    return _chart(shade, fine_detail=True)


def _resolvable(cycles_per_cell: np.ndarray) -> np.ndarray:
    """Fade what the grid cannot hold, so that any aliasing is the sensor's own."""
    return np.clip((0.5 - cycles_per_cell) * 10, 0, 1)


@SCENES.register
def dead_leaves(*, seed: Seed = 0, colored: bool = True) -> Scene:
    """Overlapping discs of all sizes, for the loss of texture."""
    return Scene(layers=(Layer(leaves_paint(seed, colored=colored), _DISTANCE_M),))


@SCENES.register
def gray_steps(
    *,
    steps: Annotated[int, Field(ge=2, le=256)] = 12,
    stops: Annotated[float, Field(gt=0, le=30)] = 11.0,
) -> Scene:
    """Upright bars of equal width, from white down by `stops` in all, for tone and noise."""

    def shade(view: View) -> np.ndarray:
        across = view.x / (view.frame_shape[1] * view.cell * view.zoom) + 0.5
        step = np.clip(np.floor(across * steps), 0, steps - 1)
        return 0.9 * 2 ** (-stops * step / (steps - 1))

    return _chart(shade)


@SCENES.register
def checkerboard(*, squares: Annotated[int, Field(ge=1, le=1000)] = 10) -> Scene:
    """A grid with `squares` to the picture height, for distortion and lateral colour."""

    def shade(view: View) -> np.ndarray:
        def wave(position: np.ndarray) -> np.ndarray:
            inside = np.arcsin(np.sin(np.pi * squares * position)) / (np.pi * squares)
            return 2 * view.coverage(inside) - 1

        return 0.4 + 0.35 * wave(view.y) * wave(view.x)

    return _chart(shade)


@SCENES.register
def point(*, brightness: Annotated[float, Field(gt=0, le=1e6)] = 0.01) -> Scene:
    """One point of light in the dark, as bright as white over that share of a square frame."""

    def shade(view: View) -> np.ndarray:
        plane = np.zeros((view.rows, view.columns), np.float32)
        plane[view.rows // 2, view.columns // 2] = brightness / view.cell**2
        return plane

    return _chart(shade, fine_detail=True)

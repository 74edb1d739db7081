"""Arranged scenes that put firmware and sensors in difficulty."""

from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from scenes.library.photographs import shipped_picture
from scenes.pictures import linear_picture
from scenes.registry import SCENES, Metres, Seed
from scenes.scene import Layer, Scene, Speed
from scenes.textures import Paint, leaves_paint, mix, picture_paint, shade_paint
from scenes.view import View

_LAMP_COLORS = np.array(
    [(1, 0.6, 0.2), (1, 0.75, 0.45), (0.8, 0.9, 1), (1, 0.08, 0.04), (0.1, 1, 0.4), (0.15, 0.35, 1)]
)


def _photograph(file: str, brightness: float = 1.0) -> Paint:
    return picture_paint(brightness * linear_picture(shipped_picture(file)))


def _card(file: str, depth_m: float, y: float, x: float, size: float) -> Layer:
    """Return a square print of a photograph, with a white border."""
    picture = linear_picture(shipped_picture(file))

    def paint(view: View, palette: np.ndarray) -> np.ndarray:
        planes = shade_paint(lambda _: 0.8)(view, palette)
        rows = np.flatnonzero(np.abs(view.y - y) < 0.47 * size)
        columns = np.flatnonzero(np.abs(view.x - x) < 0.47 * size)
        if rows.size and columns.size:
            inner = picture_paint(picture)(View(rows.size, columns.size), palette)
            planes[:, rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1] = inner
        return planes

    return Layer(paint, depth_m, mask=partial(View.box, y=y, x=x, height=size, width=size))


@SCENES.register
def blank_wall() -> Scene:
    """A bare wall at 2 m, with nothing to focus on."""
    return Scene(layers=(Layer(shade_paint(lambda _: 0.6, (1.0, 0.97, 0.92)), 2.0),), lux=300)


@SCENES.register
def layered(
    *, near_m: Metres = 0.9, middle_m: Metres = 1.5, far_m: Metres = 6.0, seed: Seed = 0
) -> Scene:
    """Three prints at different depths before a patterned wall; the middle one is central."""
    behind_m = 2 / (1 / middle_m + 1 / far_m)
    cards = (
        _card("coffee.png", behind_m, -0.17, 0.45, 0.46),
        _card("astronaut.png", middle_m, 0.0, 0.0, 0.6),
        _card("chelsea.png", near_m, 0.22, -0.48, 0.46),
    )
    layers = (Layer(leaves_paint(seed), far_m), *sorted(cards, key=lambda card: -card.depth_m))
    return Scene(layers=layers)


@SCENES.register
def night(
    *,
    lights: Annotated[int, Field(ge=1, le=2000)] = 40,
    brightness: Annotated[float, Field(gt=0, le=1e6)] = 300.0,
    seed: Seed = 0,
) -> Scene:
    """Point lights far behind a print at 1.2 m, for bokeh, flare, blooming and smear."""
    random = np.random.default_rng(seed)
    places = random.uniform((-0.45, -0.8), (0.3, 0.8), (lights, 2))
    colors = random.choice(_LAMP_COLORS, lights) * brightness * random.uniform(0.2, 1, (lights, 1))
    sky = _photograph("rocket.jpg", 0.25)
    paint = _with_lamps(sky, places, colors)
    layers = (Layer(paint, 50.0), _card("astronaut.png", 1.2, 0.1, 0.0, 0.55))
    return Scene(layers=layers, lux=10, illuminant="D50")


@SCENES.register
def lamps(
    *,
    lights: Annotated[int, Field(ge=1, le=2000)] = 40,
    brightness: Annotated[float, Field(gt=0, le=1e6)] = 3000.0,
    seed: Seed = 0,
) -> Scene:
    """Point lights at 20 m in the dark, which clip and so mislead contrast autofocus."""
    random = np.random.default_rng(seed)
    places = random.uniform((-0.45, -0.7), (0.45, 0.7), (lights, 2))
    # One lamp is always near the middle, so that there is something to focus on.
    places[0] *= 0.2
    colors = random.choice(_LAMP_COLORS, lights) * brightness * random.uniform(0.2, 1, (lights, 1))
    paint = _with_lamps(_photograph("rocket.jpg", 0.05), places, colors)
    return Scene(layers=(Layer(paint, 20.0),), lux=10, illuminant="D50")


def _with_lamps(background: Paint, places: np.ndarray, colors: np.ndarray) -> Paint:
    def paint(view: View, palette: np.ndarray) -> np.ndarray:
        planes = background(view, palette)
        radius = 0.002
        width = max(radius / 2, 0.6 * view.cell)
        for (y, x), color in zip(places, colors, strict=True):
            rows = np.flatnonzero(np.abs(view.y - y) < 5 * width)
            columns = np.flatnonzero(np.abs(view.x - x) < 5 * width)
            squared = (view.y[rows] - y) ** 2 + (view.x[:, columns] - x) ** 2
            spot = np.exp(-squared / (2 * width**2)) * radius**2 / (2 * width**2)
            planes[:, rows[:, None], columns] += mix(palette, color[:, None, None] * spot)
        return planes

    return paint


@SCENES.register
def backlit(*, stops: Annotated[float, Field(ge=0, le=20)] = 6.0) -> Scene:
    """A portrait in a room, before a window that is `stops` brighter."""

    def panes(view: View) -> np.ndarray:
        return sum(view.box(y, x, 0.36, 0.58) for y in (-0.25, 0.14) for x in (-0.305, 0.305))  # type: ignore[return-value]

    layers = (
        Layer(_photograph("rocket.jpg", 2 * 2**stops), 50.0),
        Layer(_photograph("brick.png", 0.8), 3.0, mask=lambda view: 1 - panes(view)),
        _card("astronaut.png", 2.0, 0.12, 0.0, 0.6),
    )
    return Scene(layers=layers, lux=200)


@SCENES.register
def moving(*, speed: Speed = 0.5) -> Scene:
    """A print that slides to and fro at `speed` frame widths a second, before a still wall."""
    card = _card("astronaut.png", 2.0, 0.0, 0.0, 0.55)
    turn_seconds = 0.6 / abs(speed) if speed else None
    slider = Layer(card.paint, 2.0, mask=card.mask, velocity=(0, speed), turn_seconds=turn_seconds)
    return Scene(layers=(Layer(_photograph("coffee.png"), 2.5), slider))

"""A town street at night, for HDR sensors. Colours are linear sRGB in cd/m²."""

import math
from collections.abc import Callable
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy import ndimage

from scenes.canvas import EYE_M, FOCAL_LENGTH, HORIZON, Canvas
from scenes.pulse import Pulse
from scenes.registry import SCENES, Seed
from scenes.scene import Layer, Scene
from scenes.textures import mix, shade_paint
from scenes.view import View

_WHITE, _WARM = np.array([0.92, 1.0, 1.1]), np.array([1.35, 0.95, 0.5])
_RED, _AMBER = np.array([4.0, 0.12, 0.06]), np.array([2.0, 0.8, 0.04])
_GREEN, _BLUE = np.array([0.05, 1.3, 0.7]), np.array([0.1, 0.6, 3.0])
_DARK = 0.02 * _WHITE
_DEPTH_M = 20.0
_KERBS_M = (-5.4, 2.6)
_STREET_LAMPS = [
    (side, ahead + shift)
    for ahead in (150, 115, 85, 60, 40, 22)
    for side, shift in ((-1, 5), (1, 0))
]
_AHEAD, _ONCOMING = (0.35, 11.0), ((-3.5, 60.0), (-3.4, 17.0))
_SIGNAL, _ARROW = (3.1, 3.6, 15.0), (-6.6, 2.6, 14.0)


@SCENES.register
def night_road(
    *,
    headlights: Annotated[float, Field(ge=0, le=1e8)] = 1e5,
    duty: Annotated[float, Field(ge=0.001, le=1)] = 0.1,
    seed: Seed = 0,
) -> Scene:
    """A street with `headlights` in cd/m², pulsed LEDs and a dim pedestrian: 120 dB."""

    def paint(view: View, palette: np.ndarray) -> np.ndarray:
        canvas, random = Canvas(view), np.random.default_rng(seed)
        _sky_and_ground(canvas, random)
        _houses(canvas, random)
        _street_lamps(canvas)
        _traffic(canvas, headlights)
        _signs(canvas)
        _pedestrian(canvas, 2.2, 13.5)
        return mix(palette, canvas.planes)

    leds = (
        _led(_tail_lights, 60 * _RED, Pulse(hertz=103, duty=duty)),
        _led(_green_light, 2000 * _GREEN, Pulse(hertz=94, duty=duty, phase=0.3)),
        _led(_arrow, 800 * _AMBER, Pulse(hertz=127, duty=duty, phase=0.6)),
    )
    # Under π lux a reflectance is a luminance.
    return Scene(layers=(Layer(paint, _DEPTH_M), *leds), lux=math.pi)


def _led(draw: Callable[[Canvas], None], color: np.ndarray, pulse: Pulse) -> Layer:
    def mask(view: View) -> np.ndarray:
        draw(canvas := Canvas(view, planes=1))
        return canvas.planes[0]

    return Layer(shade_paint(lambda _: 1.0, tuple(color)), _DEPTH_M, mask=mask, pulse=pulse)


def _tail_lights(canvas: Canvas) -> None:
    right, ahead = _AHEAD
    for side in (-1, 1):
        canvas.box((right + 0.66 * side, 0.88, ahead), (0.36, 0.11), 1, 0.04)
    canvas.box((right, 1.4, ahead), (0.4, 0.03), 1)


def _green_light(canvas: Canvas) -> None:
    canvas.disc((_SIGNAL[0], _SIGNAL[1] - 0.32, _SIGNAL[2]), 0.11, 1)


def _arrow(canvas: Canvas) -> None:
    right, up, ahead = _ARROW
    for step in ((-0.7, 0.0), (-0.28, 0.25), (-0.28, -0.25)):
        canvas.line((right + 0.35, up, ahead), step, 0.06, 1)


def _lamp_right(side: int) -> float:
    return _KERBS_M[side > 0] - 1.0 * side


def _sky_and_ground(canvas: Canvas, random: np.random.Generator) -> None:
    view = canvas.view
    first = int(np.searchsorted(view.y[:, 0], HORIZON, "right"))
    dusk = np.exp((view.y[:first] - HORIZON) / 0.14)
    clouds = 1 + 0.12 * view.fit(ndimage.zoom(random.standard_normal((16, 8)), (4, 14)))[:first]
    for plane, high, low in zip(canvas.planes, (0.02, 0.04, 0.11), (0.2, 0.15, 0.14), strict=True):
        plane[:first] = (high + low * dusk) * np.maximum(clouds, 0.5)
    ahead = FOCAL_LENGTH * EYE_M / np.maximum(view.y[first:] - HORIZON, 1e-3)
    right = view.x * ahead / FOCAL_LENGTH
    cell = view.cell * ahead / FOCAL_LENGTH

    def band(center: float, width: float) -> np.ndarray:
        return np.clip((width / 2 - np.abs(right - center)) / (3 * cell) + 0.5, 0, 1)

    road = band(sum(_KERBS_M) / 2, _KERBS_M[1] - _KERBS_M[0])
    marks = band(-1.6, 0.14) * (ahead % 5 < 2.5) + band(2.25, 0.12) + band(-5.05, 0.12)
    marks += road * (np.abs(ahead - 14) < 1.2) * (right % 1 < 0.5)
    slabs = 0.16 - 0.05 * ((ahead % 1 < 0.06) | (right % 0.8 < 0.04))
    kerbs = sum(band(at, 0.2) for at in _KERBS_M)
    grain = 1 + 0.1 * view.fit(random.standard_normal((400, 700)))[first:]
    surface = (slabs + road * (0.07 - slabs) + 0.4 * np.minimum(marks, 1) + 0.12 * kerbs) * grain
    beam = 22 * np.exp(-(((right - 0.2) / (0.6 + 0.2 * ahead)) ** 2)) / (1 + (ahead / 8) ** 4)
    for at, far in _ONCOMING:
        beam += 25 * np.exp(-(((right - at) / 1.3) ** 2) - ((ahead - far + 4.5) / 3) ** 2)
    pools = 0.6 + sum(
        7 / (1 + ((right - _lamp_right(side)) ** 2 + (ahead - far) ** 2) / 30) ** 1.5
        for side, far in _STREET_LAMPS
    )
    for plane, white, warm in zip(canvas.planes, _WHITE, _WARM, strict=True):
        plane[first:] = surface * (white * beam + warm * pools)


def _houses(canvas: Canvas, random: np.random.Generator) -> None:
    for ahead in (220, 160, 120, 90, 68, 50, 37, 27):
        for side in (-1, 1):
            width, floors = 12.0, int(random.integers(3, 6)) + 2 * (ahead > 100)
            right, height = _KERBS_M[side > 0] + side * (4.5 + width / 2), 3.0 * floors + 1
            wall = random.uniform(0.04, 0.09) * (_WARM + random.uniform(0, 1) * _WHITE)
            canvas.box((right, height / 2, ahead), (width, height), wall)
            canvas.box((right, height, ahead), (width + 0.5, 0.35), wall / 2)
            for floor, bay in np.ndindex(floors, 5):
                place = (right + 2.3 * (bay - 2), 2.0 + 3 * floor, ahead)
                tint = _WARM if random.random() < 0.75 else _WHITE
                is_lit = random.random() < 0.35
                canvas.box(place, (1.4, 1.8), wall * 1.6)
                canvas.box(place, (1.2, 1.6), random.uniform(1, 12) * tint if is_lit else _DARK)
                canvas.box(place, (0.08, 1.6), wall)
                canvas.box((place[0], place[1] + 0.35, ahead), (1.2, 0.08), wall)


def _street_lamps(canvas: Canvas) -> None:
    for side, ahead in _STREET_LAMPS:
        right = _lamp_right(side)
        canvas.box((right + 1.6 * side, 3.3, ahead), (0.14, 6.6), 0.12 * _WARM)
        canvas.line((right, 7.1, ahead), (1.6 * side, -0.5), 0.1, 0.2 * _WARM)
        canvas.glow((right, 7.0, ahead), (0.45, 0.45), 3 * _WARM)
        canvas.box((right, 7.0, ahead), (0.5, 0.14), 8000 * _WARM, 0.07)


def _car(canvas: Canvas, right: float, ahead: float, color: np.ndarray) -> None:
    canvas.box((right, 0.15, ahead), (1.7, 0.4), 2 * _DARK, 0.05)
    canvas.box((right, -0.03, ahead), (1.95, 0.1), 2 * _DARK, 0.05)
    for side in (-1, 1):
        canvas.box((right + 0.72 * side, 0.25, ahead), (0.26, 0.6), _DARK / 2, 0.07)
        canvas.box((right + 0.98 * side, 1.04, ahead), (0.2, 0.12), color / 2, 0.05)
        canvas.line((right + 0.74 * side, 0.95, ahead), (-0.17 * side, 0.44), 0.14, color * 0.7)
    canvas.box((right, 1.2, ahead), (1.25, 0.54), color * 0.7, 0.08)
    canvas.box((right, 1.19, ahead), (1.2, 0.34), 0.05 * _WHITE, 0.09)
    canvas.box((right, 0.65, ahead), (1.8, 0.74), color, 0.16)
    canvas.box((right, 0.38, ahead), (1.76, 0.2), color / 4, 0.08)
    canvas.box((right, 0.64, ahead), (0.52, 0.12), 14 * color.mean() * _WHITE)
    for letter in (-3, -2, -0.5, 0.5, 2, 3):
        canvas.box((right + 0.065 * letter, 0.64, ahead), (0.04, 0.075), color / 2, 0.012)


def _traffic(canvas: Canvas, headlights: float) -> None:
    for right, ahead in _ONCOMING:
        _car(canvas, right, ahead, np.array([0.1, 0.09, 0.09]))
        for side in (-1, 1):
            lamp = right + 0.62 * side
            # The damp road mirrors each lamp as a streak.
            canvas.glow((lamp, -0.9, ahead), (0.12, 0.45), 6e-5 * headlights * _WHITE)
            canvas.glow((lamp, 0.72, ahead), (0.14, 0.14), 2e-4 * headlights * _WHITE)
            canvas.disc((lamp, 0.72, ahead), 0.08, headlights * _WHITE)
    _car(canvas, *_AHEAD, np.array([0.16, 0.3, 0.62]))


def _signs(canvas: Canvas) -> None:
    for right, up, ahead in (_SIGNAL, _ARROW, (4.3, 2.5, 10.5), (5.6, 3.2, 19.0)):
        canvas.box((right, up / 2, ahead), (0.08, up), 0.25 * _WHITE)
    right, up, ahead = _SIGNAL
    canvas.box(_SIGNAL, (0.52, 1.2), 0.8 * _WHITE, 0.1)
    canvas.box(_SIGNAL, (0.44, 1.12), _DARK, 0.07)
    for step, lens in ((0.32, _RED), (0.0, _AMBER), (-0.32, _GREEN)):
        canvas.disc((right, up + step, ahead), 0.11, 0.04 * lens)
    canvas.box(_ARROW, (1.1, 0.85), 0.3 * _WHITE, 0.06)
    canvas.box(_ARROW, (1.02, 0.77), _DARK, 0.04)
    # Retroreflective signs: ahead only, and a speed limit of 10.
    canvas.disc((5.6, 3.2, 19.0), 0.42, 8 * _WHITE)
    canvas.disc((5.6, 3.2, 19.0), 0.39, _BLUE)
    for stroke in ((0.0, -0.5), (-0.17, -0.18), (0.17, -0.18)):
        canvas.line((5.6, 3.45, 19.0), stroke, 0.09, 8 * _WHITE)
    canvas.disc((4.3, 2.5, 10.5), 0.36, 1.5 * _RED)
    canvas.disc((4.3, 2.5, 10.5), 0.28, 10 * _WHITE)
    canvas.box((4.17, 2.5, 10.5), (0.045, 0.3), 0.3 * _WHITE)
    canvas.box((4.36, 2.5, 10.5), (0.19, 0.3), 0.3 * _WHITE, 0.09)
    canvas.box((4.36, 2.5, 10.5), (0.1, 0.21), 10 * _WHITE, 0.05)


def _pedestrian(canvas: Canvas, right: float, ahead: float) -> None:
    coat, trousers = np.array([0.16, 0.08, 0.06]), np.array([0.03, 0.04, 0.07])
    for step in (-0.26, 0.22):
        canvas.line((right, 0.9, ahead), (step, -0.83), 0.15, trousers)
        canvas.line((right, 1.38, ahead), (-step, -0.52), 0.1, coat * 0.8)
    canvas.box((right, 1.14, ahead), (0.34, 0.68), coat, 0.13)
    canvas.disc((right, 1.63, ahead), 0.115, _DARK)
    canvas.disc((right - 0.03, 1.59, ahead), 0.095, (0.5, 0.3, 0.2))

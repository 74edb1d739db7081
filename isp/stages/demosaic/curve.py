"""The square-root curve on which the modern methods interpolate.

In linear light an error that is small beside a highlight swamps the dark side of its edge, as
black dots and coloured fringes. On the curve it stays in proportion to what the eye sees.
"""

import numpy as np

from isp.engine.steps import Step, Tile, Work, at, kernel, real
from isp.pipeline.context import Context

_LEAST_TOE = 0.001


def on_curve(steps: list[Work], context: Context) -> list[Work]:
    """Put a method's steps between the curve and its inverse."""
    toe = _LEAST_TOE
    if context.stated_noise is not None:
        # Averaging noise on a bend would darken the shadows, so the curve is straight that far.
        toe = max(toe, 3 * float(np.sqrt(context.variance()[1].max())))
    root = toe**0.5
    return [
        Step(_compress, arguments={"root": root}, in_place=True),
        *steps,
        Step(
            _expand,
            arguments={"root": root, "colors": len(context.frame.cfa.colors)},
            in_place=True,
        ),
    ]


@kernel(distinct=True)
def _compress(tile: Tile, *, root: float) -> None:
    mosaic = tile.source[0]
    for i in range(tile.start, tile.stop):
        mosaic[at(i)] /= np.sqrt(abs(mosaic[at(i)]) + root * root) + root


@kernel(distinct=True)
def _expand(tile: Tile, *, root: float, colors: int) -> None:
    twice_root = real(2) * root
    for color in range(colors):
        plane = tile.source[color]
        for i in range(tile.start, tile.stop):
            plane[at(i)] *= abs(plane[at(i)]) + twice_root

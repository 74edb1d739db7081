"""The demosaicer of the `best` preset: a small network that corrects another method's result.

The network sees cells of the pattern, with a channel for each site and colour. It has 3×3 layers,
rectifiers and no biases, so its correction is in proportion to contrast at any exposure. The first
layer's weights sum to zero for each colour, so flat areas are left alone.
`python -m bench.training.demosaic` makes the weights.
"""

from functools import cache
from importlib.resources import files

import numpy as np

from isp.cfa import Cfa
from isp.engine.intrinsics.weighted_sums import NO_FLOOR, POSITIONS, weighted_sums
from isp.engine.steps import Step, Tile, at, kernel, real
from isp.stages.demosaic.cells import cells_of, merge, reserve, split
from isp.stages.demosaic.method import DEMOSAICERS, Steps, perceptual, red_arguments
from isp.stages.demosaic.residual import residual

LAYERS, WIDTH = 7, 20
# Channel 4 × colour + site of an RGGB cell holds a colour at a site. These were not measured.
CHANNELS, MISSING = 12, (1, 2, 3, 4, 7, 8, 9, 10)
WEIGHTS_FILE = "learned.npy"
_HALO = 2 * LAYERS + 1


@DEMOSAICERS.register
@perceptual
def learned(cfa: Cfa) -> Steps:
    """The residual method, corrected by a seven-layer convolutional network of 21,600 weights."""
    return [
        *residual(cfa),
        Step(_correct, arguments=red_arguments(cfa), table=_weights(), halo=_HALO, in_place=True),
    ]


@cache
def _weights() -> np.ndarray:
    """Return (layer, output, 9 × input + tap) weights, padded with zeros."""
    with (files(__package__) / WEIGHTS_FILE).open("rb") as file:
        return np.load(file)


@kernel
def _correct(tile: Tile, *, red_row: int, red_column: int) -> None:
    # Cells start at a red pixel whatever the order, which may leave out a first row and column.
    late = (tile.first_row - _HALO + red_row) & 1
    cells = cells_of(tile, 2, 2, _HALO, late)
    count, width = cells.plane, cells.width
    memory = reserve((CHANNELS + 2 * WIDTH) * count, cells.guard)
    for color in range(3):
        split(cells, tile.source[color, red_column:], memory[cells.guard + color * cells.image :])
    source, inputs = cells.guard, CHANNELS
    for layer in range(LAYERS):
        last = layer == LAYERS - 1
        target = cells.guard + (CHANNELS + layer % 2 * WIDTH) * count
        sources, targets = (
            np.empty(9 * inputs, np.int64),
            np.empty(len(MISSING) if last else WIDTH, np.int64),
        )
        # Each layer needs a row less above and below than the one before.
        skipped = layer * width // POSITIONS * POSITIONS
        for tap in range(len(sources)):
            sources[tap] = (
                source + skipped + tap // 9 * count + (tap % 9 // 3 - 1) * width + tap % 3 - 1
            )
        for output in range(len(targets)):
            targets[output] = target + skipped + output * count
        weighted_sums(
            memory,
            sources,
            tile.table[layer],
            targets,
            count - 2 * skipped,
            NO_FLOOR if last else real(0),
        )
        source, inputs = target, WIDTH
    for output in range(len(MISSING)):
        _add(
            memory[source + output * count :],
            memory[cells.guard + MISSING[output] * count :],
            count,
        )
    for color in range(3):
        image = memory[cells.guard + color * cells.image :]
        merge(cells, image, tile.source[color, red_column:], tile.first_row, tile.end_row)


@kernel(distinct=True)
def _add(corrections: np.ndarray, values: np.ndarray, count: int) -> None:
    for i in range(count):
        values[at(i)] += corrections[at(i)]

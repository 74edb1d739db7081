"""The demosaicer of the `best` preset: a small network that corrects another method's result.

The network sees cells of the pattern, with a channel for each site and colour. It has no biases,
so its correction is in proportion to contrast at any exposure. The first layer's weights sum to
zero for each colour, so flat areas are left alone. A cell's tint, which tells how strongly each
colour follows the others, scales the first and last layers.
`python -m bench.training.demosaic` makes the weights.
"""

from functools import cache
from importlib.resources import files

import numpy as np

from isp.cfa import Cfa
from isp.engine.networks.barrier import network_barrier
from isp.engine.networks.layers import blind_to_flat, read_network
from isp.engine.networks.program import Program
from isp.engine.steps import Barrier, at, kernel, real
from isp.pipeline.context import Context
from isp.stages.demosaic.method import DEMOSAICERS, Steps, perceptual, red_site
from isp.stages.demosaic.residual import residual

# Channel 4 × colour + site of an RGGB cell holds a colour at a site. Some were not measured.
COLORS = ((0, 1, 2, 3), (4, 5, 6, 7), (8, 9, 10, 11))
MISSING = (1, 2, 3, 4, 7, 8, 9, 10)
WEIGHTS_FILE = "learned.npz"


@DEMOSAICERS.register
@perceptual
def learned(cfa: Cfa) -> Steps:
    """The residual method, corrected by an eight-layer convolutional network of 61,000 weights."""

    def correction(context: Context) -> Barrier:
        shape = (3, *context.shape)
        return network_barrier(_program(), prepare, _correct, shape, red_site(cfa), context.threads)

    return [*residual(cfa), correction]


@cache
def _program() -> Program:
    with (files(__package__) / WEIGHTS_FILE).open("rb") as file:
        return Program(
            blind_to_flat(read_network(file), {"cells": COLORS}), {"cells": 1, "tint": 1}
        )


@kernel(distinct=True)
def prepare(pixels: np.ndarray, cells: np.ndarray, tint: np.ndarray) -> None:
    """Fill the network's inputs from (3, rows, columns) pixels. Grey has a tint of zero."""
    for y in range(cells.shape[0]):
        for column in range(cells.shape[1]):
            x, total = at(column), real(1e-12)
            for color in range(3):
                size = real(0)
                for site in range(4):
                    value = pixels[color, at(2 * y + site // 2), at(2 * column + site % 2)]
                    cells[y, x, 4 * color + site] = value
                    size += abs(value)
                tint[y, x, color] = size
                total += size
            share = real(3) / total
            for color in range(3):
                tint[y, x, color] = tint[y, x, color] * share - real(1)


@kernel(distinct=True)
def _correct(pixels: np.ndarray, corrections: np.ndarray) -> None:
    for y in range(corrections.shape[0]):
        for output in range(len(MISSING)):
            color, site = divmod(MISSING[output], 4)
            line = pixels[color, 2 * y + site // 2]
            for x in range(corrections.shape[1]):
                line[at(2 * x + site % 2)] += corrections[y, at(x), output]

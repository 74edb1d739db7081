"""Planning a network's run on a block: what each layer must make, in which order, and where.

Layers take turns, and each keeps only the rows that are still to be read, so that all stay in
cache. Rounding depends on a block's columns and on its first row modulo `alignment`, and on
nothing else.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from isp.engine.intrinsics.convolution import BIAS_POINT, GROUP, LANES, PIECE, filter_points
from isp.engine.networks.kernels import (
    IMAGE,
    KINDS,
    LAYER,
    LINE_VALUES,
    NO_IMAGE,
    aligned_zeros,
    run_layers,
    scratch_size,
)
from isp.engine.networks.layers import Layer, Network

Span = tuple[int, int]
# The kernels work on whole groups, which may reach this many positions beyond a row.
_SLACK = 2 * GROUP + 4
_LARGEST = float(np.finfo(np.float32).max)


class Program:
    """A network, made ready for the kernels.

    Parameters
    ----------
    inputs
        For each input's name, how many positions of the result one of its own spans each way.

    Attributes
    ----------
    alignment
        The positions in a piece of the coarsest image.
    margins
        How far above and beside a block the inputs must be known: multiples of `alignment`.
    """

    def __init__(self, network: Network, inputs: Mapping[str, int]) -> None:
        self.layers, self.inputs, self.scales = network.layers, tuple(inputs), dict(inputs)
        self.channels = {
            layer.source: network.weights[layer.name].shape[2] for layer in self.layers
        }
        for layer in self.layers:
            factor = {"down": 2, "up": 0.5}.get(layer.kind, 1)
            self.scales[layer.name] = int(self.scales[layer.source] * factor)
            self.channels[layer.name] = layer.channels
        matrices = [_matrices(network, layer) for layer in self.layers]
        self.weights = aligned_zeros(sum(matrix.size for matrix in matrices))
        self.weights[:] = np.concatenate(matrices, axis=None)
        self.starts = np.cumsum([0, *(matrix.size for matrix in matrices)])
        self.alignment = PIECE * max(self.scales.values())
        # A piece is made whole, and its neighbours are read too.
        above, left = (
            max(
                (1 - first // PIECE * PIECE) * self.scales[name]
                for name, (first, _) in self.spans((0, self.alignment), rows).items()
                if name not in self.inputs
            )
            for rows in (True, False)
        )
        self.margins = round_up(above, self.alignment), round_up(left, self.alignment)

    def spans(self, wanted: Span, rows: bool) -> dict[str, Span]:
        """Return the rows, or the columns, of each image that these of the result depend on."""
        spans = {self.layers[-1].name: wanted}
        for layer in reversed(self.layers):
            for name, (first, end) in _reads(layer, spans[layer.name], rows):
                known = spans.get(name, (first, end))
                spans[name] = min(first, known[0]), max(end, known[1])
        return spans


class Block:
    """The memory in which a program makes one block after another, all of one size.

    Parameters
    ----------
    rows
        The wanted rows, counted from a multiple of the program's alignment.

    Attributes
    ----------
    inputs
        (rows, columns, channels) images to fill. They begin a margin above row 0 and left of
        column 0. Channels beyond those that the network takes are ignored.
    shape
        The size that they have at the result's scale.
    """

    def __init__(self, program: Program, rows: Span, columns: int) -> None:
        (above, left), names = program.margins, list(program.scales)
        self.shape = (
            round_up(rows[1], program.alignment) + 2 * above,
            round_up(columns, program.alignment) + 2 * left,
        )
        order = _order(program, (above + rows[0], above + rows[1]))
        self._program, self._turns = program, order.turns
        self._images = np.zeros(len(names), IMAGE)
        end = scratch_size(round_up(max(program.channels.values()), LANES))
        for number, name in enumerate(names):
            height, width = (length // program.scales[name] for length in self.shape)
            step = round_up(program.channels[name], LANES)
            kept, pitch = (
                order.kept_rows.get(name, height),
                round_up((width + _SLACK) * step, LINE_VALUES),
            )
            self._images[number] = end, kept, pitch, step
            end += kept * pitch
        # Columns that no layer makes are read at the end of a row, and must always hold the same.
        self._memory = aligned_zeros(end)
        self._layers = _layer_table(program, (left, left + columns))
        self.inputs = [
            self._whole(names.index(name), program.scales[name]) for name in program.inputs
        ]

    def run(self) -> np.ndarray:
        """Return the result, laid out like an input. Only the wanted part has a meaning."""
        run_layers(self._memory, self._program.weights, self._images, self._layers, self._turns)
        return self._whole(-1, 1)

    def _whole(self, number: int, scale: int) -> np.ndarray:
        start, rows, pitch, step = self._images[number].item()
        image = self._memory[start : start + rows * pitch].reshape(rows, -1, step)
        return image[:, : self.shape[1] // scale]


def round_up(value: int, step: int) -> int:
    """Return the first multiple of `step` from `value` on."""
    return -(-value // step) * step


class _Order(NamedTuple):
    turns: np.ndarray
    kept_rows: dict[str, int]


@lru_cache(maxsize=64)
def _order(program: Program, rows: Span) -> _Order:
    """Make each piece's rows just before it is first read, and count how long it is needed."""
    spans, numbers = (
        program.spans(rows, rows=True),
        {layer.name: n for n, layer in enumerate(program.layers)},
    )
    made = {name: spans[name][0] // PIECE * PIECE for name in numbers}
    turns: list[tuple[int, int]] = []
    kept: dict[str, int] = {}

    def make(name: str, until: int) -> None:
        while (row := made[name]) < min(until, spans[name][1]):
            reads = _reads(program.layers[numbers[name]], (row, row + PIECE), rows=True)
            reads = [read for read in reads if read[0] in numbers]
            for source, (_, end) in reads:
                make(source, end)
            for source, (first, _) in reads:
                kept[source] = max(kept.get(source, PIECE), made[source] - first)
            turns.append((numbers[name], row))
            made[name] += PIECE

    make(program.layers[-1].name, rows[1])
    return _Order(np.array(turns, np.int64), kept)


def _reads(layer: Layer, span: Span, rows: bool) -> list[tuple[str, Span]]:
    first, end = span
    near = first - 1, end + 1
    if rows:
        # Every row of a piece takes part in the rounding of the others.
        near = min(near[0], first // PIECE * PIECE), max(near[1], round_up(end, PIECE))
    source = {
        "3x3": near,
        "1x1": span,
        "down": (2 * first, 2 * end),
        "up": (first // 2, -(-end // 2)),
    }[layer.kind]
    return [(layer.source, source), *((name, span) for name in (layer.plus, layer.times) if name)]


def _layer_table(program: Program, columns: Span) -> np.ndarray:
    spans = program.spans(columns, rows=False)
    numbers = {"": NO_IMAGE} | {name: number for number, name in enumerate(program.scales)}
    table = np.zeros(len(program.layers), LAYER)
    for index, layer in enumerate(program.layers):
        # Equal limits stand for none, and the kernels must not meet infinity.
        limited = np.isfinite([layer.low, layer.high]).any()
        table[index] = (
            KINDS.index(layer.kind),
            program.starts[index],
            program.channels[layer.source],
            *spans[layer.name],
            *(numbers[name] for name in (layer.source, layer.name, layer.plus, layer.times)),
            *((max(layer.low, -_LARGEST), min(layer.high, _LARGEST)) if limited else (0, 0)),
        )
    return table


def _matrices(network: Network, layer: Layer) -> np.ndarray:
    """Return a layer's matrices as `multiply` takes them, each with its bias as the first row."""
    weights, spare = network.weights[layer.name], -layer.channels % LANES
    spare_inputs = -weights.shape[2] % LANES if layer.kind == "down" else 0
    weights = np.pad(weights, ((0, 0), (0, 0), (0, spare_inputs), (0, spare)))
    bias = np.pad(network.biases[layer.name], (0, spare))
    if layer.kind == "3x3":
        matrices = filter_points(weights)
    elif layer.kind == "up":
        matrices, bias = np.concatenate([weights[:, 0], weights[:, 1]], axis=2), np.tile(bias, 2)
    else:
        matrices = weights.reshape(1, -1, len(bias))
    matrices = np.pad(matrices, ((0, 0), (1, 0), (0, 0)))
    matrices[BIAS_POINT if layer.kind == "3x3" else slice(None), 0] = bias
    return matrices

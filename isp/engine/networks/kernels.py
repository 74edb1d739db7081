"""Running a network's layers, four rows at a time."""

import numpy as np

from isp.engine.intrinsics.convolution import (
    GROUP,
    LANES,
    PIECE,
    POINTS,
    from_points,
    multiply,
    to_points,
)
from isp.engine.intrinsics.prefetch import fetch_ahead
from isp.engine.steps import at, clamp, inline, kernel

KINDS = ("3x3", "1x1", "down", "up")
_FILTER, _MIX, _DOWN, _UP = range(len(KINDS))
NO_IMAGE = -1
LINE_VALUES = 16

# An image keeps its last `rows` rows, each `pitch` long. A position takes `step` values.
IMAGE = np.dtype([(name, np.int64) for name in ("start", "rows", "pitch", "step")])
# `source` to `times` are numbers of images, and `left` and `right` bound the columns to make.
LAYER = np.dtype(
    [(name, np.int64) for name in ("kind", "weights", "inputs", "left", "right")]
    + [(name, np.int64) for name in ("source", "target", "plus", "times")]
    + [("low", np.float32), ("high", np.float32)]
)


def scratch_size(channels: int) -> int:
    """Return how many values at the start of the memory are for the points."""
    return (POINTS + 1) * GROUP * channels


@inline
def aligned_zeros(count: int) -> np.ndarray:
    """Return float32 zeros that start on a cache line."""
    memory = np.zeros(count + LINE_VALUES, np.float32)
    return memory[-(np.int64(memory.ctypes.data) // 4) % LINE_VALUES :][:count]


@kernel
def run_layers(
    memory: np.ndarray,
    weights: np.ndarray,
    images: np.ndarray,
    layers: np.ndarray,
    turns: np.ndarray,
) -> None:
    """For each (layer, row) of `turns`, make a piece's rows of the layer's image from there."""
    for turn in range(len(turns)):
        layer, row = layers[turns[turn, 0]], turns[turn, 1]
        source, target = images[layer.source], images[layer.target]
        if layer.kind == _FILTER:
            _filter(memory, weights, layer, source, target, row)
        for y in range(row, row + PIECE):
            if layer.kind != _FILTER:
                _mix(memory, weights, layer, source, target, y)
            line = memory[_place(target, y, layer.left) : _place(target, y, layer.right)]
            if layer.plus != NO_IMAGE:
                _add(line, memory[_place(images[layer.plus], y, layer.left) :])
            if layer.low < layer.high:
                _limit(line, layer.low, layer.high)
            if layer.times != NO_IMAGE:
                _scale(line, memory[_place(images[layer.times], y, layer.left) :])


@inline
def _place(image: np.record, row: int, column: int) -> int:
    return image.start + row % image.rows * image.pitch + column * image.step


@inline
def _rows(image: np.record, row: int, column: int) -> tuple[int, int, int, int]:
    return (
        _place(image, row, column),
        _place(image, row + 1, column),
        _place(image, row + 2, column),
        _place(image, row + 3, column),
    )


@kernel
def _filter(
    memory: np.ndarray,
    weights: np.ndarray,
    layer: np.record,
    source: np.record,
    target: np.record,
    row: int,
) -> None:
    step, outputs, inputs, right = source.step, target.step, layer.inputs, layer.right
    reads = (_place(source, row - 1, -1), *_rows(source, row, -1), _place(source, row + PIECE, -1))
    writes = _rows(target, row, 0)
    # Each point's products take the place of the point before, so that all fit in the first cache.
    pitch = GROUP * max(step, outputs)
    for left in range(layer.left, right, GROUP * PIECE):
        pieces = min(GROUP, -((left - right) // PIECE))
        for piece in range(pieces):
            for channel in range(0, step, LANES):
                start, slot = (
                    (left + piece * PIECE) * step + channel,
                    pitch + piece * step + channel,
                )
                to_points(memory, reads, start, step, memory, slot, pitch)
        for point in range(POINTS):
            if point < GROUP * PIECE:
                # Memory is idle now, so it fetches a column of what comes next.
                for start in reads:
                    fetch_ahead(
                        memory, 4 * (start + (left + GROUP * PIECE + point) * step), 4 * step, False
                    )
                for start in writes:
                    fetch_ahead(memory, 4 * (start + (left + point) * outputs), 4 * outputs, True)
            matrix = (layer.weights + point * (inputs + 1) * outputs, inputs, outputs)
            multiply(
                memory, ((point + 1) * pitch,), (step, 1), weights, matrix, memory, point * pitch
            )
        for piece in range(pieces):
            for channel in range(0, outputs, LANES):
                start = (left + piece * PIECE) * outputs + channel
                from_points(
                    memory, piece * outputs + channel, pitch, memory, writes, start, outputs
                )


@kernel
def _mix(
    memory: np.ndarray,
    weights: np.ndarray,
    layer: np.record,
    source: np.record,
    target: np.record,
    row: int,
) -> None:
    """Make a row of any layer that is not 3×3. Two positions side by side can count as one."""
    step, outputs, line = source.step, target.step, _place(target, row, 0)
    if layer.kind == _DOWN:
        upper, lower = _place(source, 2 * row, 0), _place(source, 2 * row + 1, 0)
        for x in range(layer.left, layer.right, GROUP):
            runs = (upper + 2 * x * step, lower + 2 * x * step)
            matrix = (layer.weights, 2 * step, outputs)
            multiply(memory, runs, (2 * step, 1), weights, matrix, memory, line + x * outputs)
        return
    factor = 2 if layer.kind == _UP else 1
    outputs *= factor
    matrix = (layer.weights + row % factor * (layer.inputs + 1) * outputs, layer.inputs, outputs)
    start = _place(source, row // factor, 0)
    for x in range(layer.left // factor, -(-layer.right // factor), GROUP):
        multiply(
            memory, (start + x * step,), (step, 1), weights, matrix, memory, line + x * outputs
        )


@kernel(distinct=True)
def _add(values: np.ndarray, others: np.ndarray) -> None:
    for i in range(len(values)):
        values[at(i)] += others[at(i)]


@kernel(distinct=True)
def _scale(values: np.ndarray, others: np.ndarray) -> None:
    for i in range(len(values)):
        values[at(i)] *= others[at(i)]


@kernel
def _limit(values: np.ndarray, low: float, high: float) -> None:
    for i in range(len(values)):
        values[at(i)] = clamp(values[at(i)], low, high)

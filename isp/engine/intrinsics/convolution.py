"""The inner blocks of a network's layers, on float32 images whose channels lie side by side.

A 3×3 layer uses Winograd's minimal filtering (Lavin and Gray, 2016). A piece of 6×6 positions
becomes 36 points, each point is multiplied by a matrix of its own, and the products become 4×4
results. That takes a quarter of the plain sums' multiplications.

Places are indexes into flat arrays, and nothing here checks them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# Channels are worked on this many at a time, and `multiply` takes this many positions.
LANES, GROUP = 8, 6
PIECE, POINTS = 4, 36

_TAPS = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
FILTER_TO_POINTS = np.kron(_TAPS, _TAPS)
# This point reaches all results with a factor of 1, and so carries the bias.
BIAS_POINT = 7


def filter_points(weights: np.ndarray) -> np.ndarray:
    """Turn (3, 3, inputs, outputs) weights into (points, inputs, outputs)."""
    return np.tensordot(FILTER_TO_POINTS, weights.reshape(9, *weights.shape[2:]), 1)


class _Floats:
    """Emits arithmetic on vectors of one length."""

    def __init__(self, builder: Any, lanes: int) -> None:
        self.builder, self.kind = builder, ir.VectorType(ir.FloatType(), lanes)

    def _pointer(self, data: Any, place: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(data, [place]), self.kind.as_pointer())

    def place(self, start: Any, count: int, step: Any) -> Any:
        return self.builder.add(start, self.builder.mul(cgutils.intp_t(count), step))

    def load(self, data: Any, place: Any) -> Any:
        return self.builder.load(self._pointer(data, place), align=4)

    def store(self, value: Any, data: Any, place: Any) -> None:
        self.builder.store(value, self._pointer(data, place), align=4)

    def repeat(self, value: Any) -> Any:
        first = self.builder.insert_element(self.kind(None), value, ir.IntType(32)(0))
        zeros = ir.VectorType(ir.IntType(32), self.kind.count)(None)
        return self.builder.shuffle_vector(first, first, zeros)

    def multiply_add(self, factor: Any, value: Any, rest: Any) -> Any:
        if isinstance(factor, int):
            factor = self.kind([float(factor)] * self.kind.count)
        function = cgutils.get_or_insert_function(
            self.builder.module,
            ir.FunctionType(self.kind, [self.kind] * 3),
            f"llvm.fmuladd.v{self.kind.count}f32",
        )
        return self.builder.call(function, [factor, value, rest])

    def line_to_points(self, *values: Any) -> tuple[Any, ...]:
        a, b, c, d, e, f = values
        add, subtract, scaled = self.builder.fadd, self.builder.fsub, self.multiply_add
        even, odd, near, far = scaled(-4, c, e), scaled(-4, b, d), subtract(e, c), subtract(d, b)
        return (
            scaled(4, subtract(a, c), near),
            add(even, odd),
            subtract(even, odd),
            scaled(2, far, near),
            scaled(-2, far, near),
            scaled(-4, far, subtract(f, d)),
        )

    def line_from_points(self, *points: Any) -> tuple[Any, ...]:
        a, b, c, d, e, f = points
        add, subtract, scaled = self.builder.fadd, self.builder.fsub, self.multiply_add
        near, near_change, far, far_change = add(b, c), subtract(b, c), add(d, e), subtract(d, e)
        return (
            add(add(a, near), far),
            scaled(2, far_change, near_change),
            scaled(4, far, near),
            add(scaled(8, far_change, near_change), f),
        )


def _data(context: Any, builder: Any, signature: Any, arguments: Sequence[Any]) -> list[Any]:
    """Return the arguments, with each array as its address and each tuple as a list."""
    return [
        context.make_array(kind)(context, builder, value).data
        if isinstance(kind, types.Array)
        else cgutils.unpack_tuple(builder, value)
        if isinstance(kind, types.BaseTuple)
        else value
        for kind, value in zip(signature.args, arguments, strict=True)
    ]


@intrinsic
def to_points(
    _: Any, image: Any, rows: Any, offset: Any, step: Any, points: Any, target: Any, pitch: Any
) -> Any:
    """Turn `LANES` channels of the piece at `offset` in six rows into points `pitch` apart."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, starts, offset, step, out, target, pitch = _data(
            context, builder, signature, arguments
        )
        starts = [builder.add(start, offset) for start in starts]
        floats = _Floats(builder, LANES)
        columns = [
            floats.line_to_points(
                *(floats.load(data, floats.place(row, x, step)) for row in starts)
            )
            for x in range(6)
        ]
        for y, row in enumerate(zip(*columns, strict=True)):
            for x, point in enumerate(floats.line_to_points(*row)):
                floats.store(point, out, floats.place(target, 6 * y + x, pitch))
        return context.get_dummy_value()

    place = types.intp
    return types.none(image, types.UniTuple(place, 6), place, place, points, place, place), generate


@intrinsic
def from_points(
    _: Any, points: Any, source: Any, pitch: Any, image: Any, rows: Any, offset: Any, step: Any
) -> Any:
    """Turn `LANES` channels of a piece's products into results, at `offset` in four rows."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, source, pitch, out, starts, offset, step = _data(
            context, builder, signature, arguments
        )
        starts = [builder.add(start, offset) for start in starts]
        floats = _Floats(builder, LANES)
        columns = [
            floats.line_from_points(
                *(floats.load(data, floats.place(source, 6 * y + x, pitch)) for y in range(6))
            )
            for x in range(6)
        ]
        for start, row in zip(starts, zip(*columns, strict=True), strict=True):
            for x, result in enumerate(floats.line_from_points(*row)):
                floats.store(result, out, floats.place(start, x, step))
        return context.get_dummy_value()

    place = types.intp
    return types.none(
        points, place, place, image, types.UniTuple(place, PIECE), place, place
    ), generate


@intrinsic
def multiply(
    _: Any, source: Any, runs: Any, steps: Any, weights: Any, matrix: Any, results: Any, target: Any
) -> Any:
    """Multiply `GROUP` positions by a matrix.

    `runs` holds the first position's starts of one or more runs of channels, and `steps` how far
    apart positions and channels lie. `matrix` is (its start in `weights`, a run's length, outputs);
    its first row is the bias. The outputs are a multiple of `LANES`, and are written one position
    after another from `target`.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, starts, (step, spacing), factors, matrix, out, target = _data(
            context, builder, signature, arguments
        )
        first, length, outputs = matrix
        done = cgutils.alloca_once_value(builder, cgutils.intp_t(0))
        # The sums fill most of the processor's vector registers, and stay there.
        wide = "+avx512f" in context.codegen().magic_tuple()[2]
        for lanes in (32, 16, LANES) if wide else (16, LANES):
            floats, width = _Floats(builder, lanes), cgutils.intp_t(lanes)
            with cgutils.for_range(
                builder, builder.udiv(builder.sub(outputs, builder.load(done)), width)
            ):
                output = builder.load(done)
                row = builder.add(first, output)
                bias = floats.load(factors, row)
                sums = [cgutils.alloca_once_value(builder, bias) for _ in range(GROUP)]
                for run, start in enumerate(starts):
                    rows = floats.place(
                        builder.add(row, outputs), run, builder.mul(length, outputs)
                    )
                    with cgutils.for_range(builder, length) as term:
                        weight = floats.load(
                            factors, builder.add(rows, builder.mul(term.index, outputs))
                        )
                        for position, total in enumerate(sums):
                            place = builder.add(
                                floats.place(start, position, step),
                                builder.mul(term.index, spacing),
                            )
                            value = floats.repeat(builder.load(builder.gep(data, [place])))
                            builder.store(
                                floats.multiply_add(weight, value, builder.load(total)), total
                            )
                for position, total in enumerate(sums):
                    place = floats.place(builder.add(target, output), position, outputs)
                    floats.store(builder.load(total), out, place)
                builder.store(builder.add(output, width), done)
        return context.get_dummy_value()

    place = types.intp
    return types.none(
        source, runs, types.UniTuple(place, 2), weights, types.UniTuple(place, 3), results, place
    ), generate

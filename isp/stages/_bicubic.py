"""One Catmull-Rom sample at any position, as four short vector operations."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from isp.jit import inline, kernel
from isp.pipeline.steps import clamp, real

# The weights of the four taps as polynomials in the fraction, highest power first.
_POLYNOMIAL = ((-0.5, 1.5, -1.5, 0.5), (1.0, -2.5, 2.0, -0.5), (-0.5, 0.0, 0.5, 0.0), (0, 1, 0, 0))
_TAPS = np.array(_POLYNOMIAL, np.float32)


@inline
def sample(plane: np.ndarray, top: int, y: float, x: float) -> float:
    """Interpolate a plane that starts at row `top`; beyond its edges, the edge holds."""
    rows, columns = plane.shape
    row, column = int(y), int(x)
    if 1 <= row - top < rows - 2 and 1 <= column < columns - 2:
        corner = (row - top - 1) * columns + column - 1
        return _inside(plane, corner, columns, y - real(row), x - real(column))
    return _near_edge(plane, row - top, column, y - real(row), x - real(column))


@kernel
def _near_edge(plane: np.ndarray, row: int, column: int, down: float, across: float) -> float:
    total = real(0)
    for dy in range(4):
        line = plane[clamp(row + dy - 1, 0, plane.shape[0] - 1)]
        vertical = ((_TAPS[0, dy] * down + _TAPS[1, dy]) * down + _TAPS[2, dy]) * down + _TAPS[
            3, dy
        ]
        for dx in range(4):
            weight = ((_TAPS[0, dx] * across + _TAPS[1, dx]) * across + _TAPS[2, dx]) * across
            total += (
                vertical * (weight + _TAPS[3, dx]) * line[clamp(column + dx - 1, 0, line.size - 1)]
            )
    return total


@intrinsic
def _inside(_: Any, plane: Any, corner: Any, columns: Any, down: Any, across: Any) -> Any:
    """Weigh the 4×4 pixels from a flat index. LLVM does not find this vector form by itself."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.FloatType(), 4)
        data = context.make_array(plane)(context, builder, arguments[0]).data
        flags = ("contract",)

        def shuffled(value: Any, lanes: list[int]) -> Any:
            return builder.shuffle_vector(value, value, ir.VectorType(ir.IntType(32), 4)(lanes))

        def weights(fraction: Any) -> Any:
            spread = shuffled(
                builder.insert_element(vector(None), fraction, ir.IntType(32)(0)), [0] * 4
            )
            total = vector([float(term) for term in _POLYNOMIAL[0]])
            for terms in _POLYNOMIAL[1:]:
                product = builder.fmul(total, spread, flags=flags)
                total = builder.fadd(product, vector([float(term) for term in terms]), flags=flags)
            return total

        vertical, index, total = weights(arguments[3]), arguments[1], None
        for row in range(4):
            pointer = builder.bitcast(builder.gep(data, [index]), vector.as_pointer())
            term = builder.fmul(
                builder.load(pointer, align=4, typ=vector),
                shuffled(vertical, [row] * 4),
                flags=flags,
            )
            total = term if total is None else builder.fadd(total, term, flags=flags)
            index = builder.add(index, arguments[2])
        total = builder.fmul(total, weights(arguments[4]))
        for lanes in ([2, 3, 0, 1], [1, 0, 3, 2]):
            total = builder.fadd(total, shuffled(total, lanes))
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float32(plane, types.int64, types.int64, types.float32, types.float32), generate

"""One Catmull-Rom sample of a plane, four pixels at a time."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

# The weights of the four taps as polynomials in the fraction, highest power first.
POLYNOMIAL = ((-0.5, 1.5, -1.5, 0.5), (1.0, -2.5, 2.0, -0.5), (-0.5, 0.0, 0.5, 0.0), (0, 1, 0, 0))


@intrinsic
def sample_inside(_: Any, plane: Any, corner: Any, columns: Any, down: Any, across: Any) -> Any:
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
            total = vector([float(term) for term in POLYNOMIAL[0]])
            for terms in POLYNOMIAL[1:]:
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

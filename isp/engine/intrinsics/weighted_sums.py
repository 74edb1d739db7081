"""Many weighted sums of the same shifted planes: a bank of filters.

LLVM will not keep running sums in registers across a loop of unknown length, and is several times
slower for it. So the innermost block is written with explicit vectors.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from isp.engine.steps import kernel

# Sums are made for this many outputs and this many positions at a time.
OUTPUTS = 4
POSITIONS = 64


@kernel
def weighted_sums(
    memory: np.ndarray,
    sources: np.ndarray,
    weights: np.ndarray,
    targets: np.ndarray,
    count: int,
) -> None:
    """Set `memory[targets[o] + i]` to the sum of `weights[o, k] * memory[sources[k] + i]`.

    Parameters
    ----------
    memory, weights
        Contiguous float32. Nothing that is written may also be read.
    targets
        A multiple of `OUTPUTS` of them.
    count
        How far `i` runs: a multiple of `POSITIONS`.
    """
    # Numba cannot check the block's bounds, so this does, once a call.
    if min(sources.min(), targets.min()) < 0 or max(sources.max(), targets.max()) + count > len(
        memory
    ):
        raise IndexError("a weighted sum reaches outside its memory")
    for position in range(0, count, POSITIONS):
        for output in range(0, len(targets), OUTPUTS):
            _block(memory, sources, weights, targets, position, output)


@intrinsic
def _block(
    _: Any,
    memory: Any,
    sources: Any,
    weights: Any,
    targets: Any,
    position: Any,
    output: Any,
) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, reads, factors, writes = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[:4], arguments, strict=False)
        )
        # As many sums as fill half of the processor's vector registers.
        lanes = POSITIONS if "+avx512f" in context.codegen().magic_tuple()[2] else 16
        vector = ir.VectorType(ir.FloatType(), lanes)
        multiply_add = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{lanes}f32"
        )
        row_length = builder.extract_value(factors.shape, 1)
        outputs = [builder.add(arguments[5], cgutils.intp_t(n)) for n in range(OUTPUTS)]

        def spread(value: Any) -> Any:
            first = builder.insert_element(vector(None), value, ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes)(None))

        def address(table: Any, index: Any, lane: int) -> Any:
            start = builder.add(builder.load(builder.gep(table.data, [index])), arguments[4])
            pointer = builder.gep(data.data, [builder.add(start, cgutils.intp_t(lane))])
            return builder.bitcast(pointer, vector.as_pointer())

        for lane in range(0, POSITIONS, lanes):
            sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in outputs]
            with cgutils.for_range(builder, reads.nitems) as loop:
                values = builder.load(address(reads, loop.index, lane), align=4)
                for row, total in zip(outputs, sums, strict=True):
                    index = builder.add(builder.mul(row, row_length), loop.index)
                    weight = spread(builder.load(builder.gep(factors.data, [index])))
                    terms = [values, weight, builder.load(total)]
                    builder.store(builder.call(multiply_add, terms), total)
            for row, total in zip(outputs, sums, strict=True):
                builder.store(builder.load(total), address(writes, row, lane), align=4)
        return context.get_dummy_value()

    kinds = (memory, sources, weights, targets, types.intp, types.intp)
    return types.none(*kinds), generate

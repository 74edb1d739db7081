"""Moving a pixel's colours as one word."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


@intrinsic
def copy_four(_: Any, source: Any, index: Any, address: Any) -> Any:
    """Copy four elements to an address, in one load and one store."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(source)(context, builder, arguments[0]).data
        four = ir.IntType(4 * source.dtype.bitwidth).as_pointer()
        value = builder.load(builder.bitcast(builder.gep(data, [arguments[1]]), four), align=1)
        builder.store(value, builder.inttoptr(arguments[2], four), align=1)
        return context.get_dummy_value()

    return types.none(source, types.int64, types.int64), generate

"""A flat view of an array, which compiles in a fraction of the time of `view` and `reshape`."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array


@intrinsic
def flat_as(_: Any, array: Any, kind: Any) -> Any:
    """Return a contiguous array's memory as one row of this dtype. It does not keep the memory."""
    if array.layout != "C":
        return None
    result = types.Array(kind.dtype, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(array)(context, builder, arguments[0])
        view = context.make_array(result)(context, builder)
        size = cgutils.intp_t(kind.dtype.bitwidth // 8)
        count = builder.udiv(builder.mul(source.nitems, source.itemsize), size)
        data = builder.bitcast(source.data, view.data.type)
        return populate_array(view, data, [count], [size], itemsize=size, meminfo=None)._getvalue()

    return result(array, kind), generate

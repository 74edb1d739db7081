"""Kernels that take their numbers by name, as keyword-only arguments.

The driver calls every kernel alike, with one tile. So a step's named arguments travel in
`tile.values`, and a few instructions that are compiled with the kernel unpack them. Each argument
has one slot there. An array's slot holds its length, and its numbers follow after the last slot.
"""

import inspect
from collections.abc import Callable, Mapping
from functools import update_wrapper
from typing import Any, get_type_hints

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.np.arrayobj import populate_array

from isp.errors import SettingError

_TYPES = {
    float: types.float32,
    int: types.int64,
    bool: types.boolean,
    np.ndarray: types.float32[::1],
}


class NamedKernel:
    """What `@kernel` makes of a function of a tile and keyword-only arguments."""

    __name__: str

    def __init__(self, function: Callable[..., None], dispatcher: Any) -> None:
        update_wrapper(self, function)
        self.dispatcher = dispatcher
        hints = get_type_hints(function)
        self._kinds = {
            name: hints.get(name, float)
            for name, parameter in inspect.signature(function).parameters.items()
            if parameter.kind is parameter.KEYWORD_ONLY
        }
        for name, kind in self._kinds.items():
            if kind not in _TYPES:
                raise SettingError(
                    f"kernel {self.__name__}: {name} must be a float, int, bool or np.ndarray"
                )
        self.argument_types = tuple(_TYPES[kind] for kind in self._kinds.values())
        self._arrays = [
            place for place, kind in enumerate(self._kinds.values()) if kind is np.ndarray
        ]

    def pack(self, arguments: Mapping[str, Any]) -> list[float]:
        """Return the flat values that carry these arguments; refuse missing and unknown ones."""
        if arguments.keys() != self._kinds.keys():
            raise SettingError(
                f"kernel {self.__name__} takes the arguments {', '.join(self._kinds)}, "
                f"but its step gives {', '.join(arguments) or 'none'}"
            )
        values = [arguments[name] for name in self._kinds]
        for place in self._arrays:
            numbers = values[place]
            numbers = numbers.ravel().tolist() if isinstance(numbers, np.ndarray) else numbers
            values[place] = len(numbers)
            values += numbers
        return values

    def __call__(self, tile: Any) -> None:
        """Run on one tile from Python, as the driver does natively."""
        unpacked, end = [], len(self._kinds)
        for kind, value in zip(self._kinds.values(), tile.values, strict=False):
            if kind is np.ndarray:
                unpacked.append(tile.values[end : (end := end + int(value))])
            else:
                unpacked.append(value if kind is float else kind(value))
        self.dispatcher(tile, *unpacked)


def entry_name(description: Any) -> str:
    """Return the symbol of the function that `add_entry` makes for a compiled kernel."""
    return f"{description.llvm_func_name}.entry"


def add_entry(context: Any, library: Any, description: Any, *_: Any) -> None:
    """Add to a kernel's machine code a function of the tile alone, which unpacks and calls it."""
    convention, module = context.call_conv, context.create_module("entry")
    tile_type, *argument_types = kinds = description.argtypes
    returns = description.restype
    body = ir.Function(
        module, convention.get_function_type(returns, kinds), description.llvm_func_name
    )
    entry = ir.Function(
        module, convention.get_function_type(types.none, [tile_type]), entry_name(description)
    )
    builder = ir.IRBuilder(entry.append_basic_block())
    (tile,) = convention.decode_arguments(builder, [tile_type], entry)
    place = tile_type.fields.index("values")
    values = context.make_array(tile_type[place])(
        context, builder, builder.extract_value(tile, place)
    ).data
    arguments, end = [tile], cgutils.intp_t(len(argument_types))
    for slot, kind in enumerate(argument_types):
        value = builder.load(cgutils.gep(builder, values, slot))
        if isinstance(kind, types.Array):
            length, size = builder.fptosi(value, cgutils.intp_t), cgutils.intp_t(4)
            array = context.make_array(kind)(context, builder)
            populate_array(array, builder.gep(values, [end]), [length], [size], size, None)
            arguments.append(array._getvalue())
            end = builder.add(end, length)
        else:
            arguments.append(context.cast(builder, value, types.float32, kind))
    # Inlining would make LLVM optimise the whole kernel a second time.
    status, _ = convention.call_function(builder, body, returns, kinds, arguments, ("noinline",))
    with builder.if_then(status.is_error):
        convention.return_status_propagate(builder, status)
    convention.return_native_none(builder)
    library.add_ir_module(module)

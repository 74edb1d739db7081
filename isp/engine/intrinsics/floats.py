"""Vectors of float32, for loops that are too short or too irregular for LLVM to vectorise well.

Arithmetic, `min`, `max` and comparisons work lane by lane, and a plain number stands for itself in
every lane. Arrays are contiguous float32, and are taken as flat. It works on any processor.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from isp.engine.intrinsics.vectors import instruction_set

LANES = 16 if instruction_set() == "avx512" else 8
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_FLAGS = ir.VectorType(ir.IntType(1), LANES)
_INDEX = ir.IntType(32)
_INDEXES = ir.VectorType(_INDEX, LANES)
_NUMBERS = _INDEXES(list(range(LANES)))
_FAST = ("contract", "nnan", "nsz")


class _Vector(types.Type):
    def __init__(self, name: str) -> None:
        super().__init__(name)


_floats, _mask = _Vector("floats"), _Vector("float mask")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, _FLOATS if kind == _floats else _FLAGS)


def _repeated(builder: Any, value: Any) -> Any:
    kind = ir.VectorType(value.type, LANES)
    first = builder.insert_element(kind(ir.Undefined), value, _INDEX(0))
    return builder.shuffle_vector(first, first, _INDEXES(None))


def _generator(emit: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = [
            value
            if isinstance(kind, _Vector)
            else _repeated(builder, context.cast(builder, value, kind, types.float32))
            for kind, value in zip(signature.args, arguments, strict=True)
        ]
        return emit(builder, *vectors)

    return generate


def _operator(
    symbols: tuple, emit: Callable[..., Any], result: _Vector = _floats, operand: _Vector = _floats
) -> None:
    for symbol in symbols:

        @type_callable(symbol)
        def _(_: Any) -> Any:
            return lambda first, second: result if operand in (first, second) else None

        for pair in ((operand, operand), (operand, types.Number), (types.Number, operand)):
            lower_builtin(symbol, *pair)(_generator(emit))


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, *values: getattr(builder, name)(*values, flags=_FAST)


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, *values: builder.fcmp_ordered(sign, *values)


def _extreme(sign: str) -> Callable[..., Any]:
    return lambda builder, *values: builder.select(builder.fcmp_ordered(sign, *values), *values)


_operator((operator.add, operator.iadd), _arithmetic("fadd"))
_operator((operator.sub, operator.isub), _arithmetic("fsub"))
_operator((operator.mul, operator.imul), _arithmetic("fmul"))
_operator((operator.truediv,), _arithmetic("fdiv"))
_operator((min,), _extreme("<"))
_operator((max,), _extreme(">"))
_operator((operator.gt,), _comparison(">"), _mask)
_operator((operator.ge,), _comparison(">="), _mask)
_operator((operator.and_,), ir.IRBuilder.and_, _mask, _mask)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


@intrinsic
def repeat(_: Any, value: Any) -> Any:
    """Return a number in every lane."""
    return _floats(value), _generator(lambda _, vector: vector)


@intrinsic
def counting(_: Any, start: Any) -> Any:
    """Return start, start + 1 and so on."""
    steps = _FLOATS([float(lane) for lane in range(LANES)])
    return _floats(start), _generator(lambda builder, first: builder.fadd(first, steps))


@intrinsic
def floor(_: Any, value: Any) -> Any:
    """Round down."""
    return _floats(value), _generator(lambda b, x: _call(b, f"llvm.floor.v{LANES}f32", _FLOATS, x))


@intrinsic
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """Return `chosen` in the lanes of a mask, and `other` in the rest."""
    return _floats(mask, chosen, other), _generator(ir.IRBuilder.select)


@intrinsic
def lanes_before(_: Any, mask: Any) -> Any:
    """Count the lanes before a mask's first, which gives `LANES` if it has none."""

    def emit(builder: Any, flags: Any) -> Any:
        bits = builder.bitcast(flags, ir.IntType(LANES))
        count = _call(builder, f"llvm.cttz.i{LANES}", bits.type, bits, cgutils.false_bit)
        return builder.zext(count, cgutils.intp_t)

    return types.intp(mask), _generator(emit)


@intrinsic
def first_lane(_: Any, value: Any) -> Any:
    """Return the first lane's number."""
    return types.float32(value), _generator(lambda b, x: b.extract_element(x, _INDEX(0)))


def _picked(builder: Any, vector: Any, places: Any) -> Any:
    if instruction_set() in ("avx512", "avx2"):
        name = "avx512.permvar.sf.512" if LANES == 16 else "avx2.permps"
        return _call(builder, f"llvm.x86.{name}", _FLOATS, vector, places)
    result = _FLOATS(ir.Undefined)
    for lane in map(_INDEX, range(LANES)):
        value = builder.extract_element(vector, builder.extract_element(places, lane))
        result = builder.insert_element(result, value, lane)
    return result


@intrinsic
def pick(_: Any, value: Any, places: Any) -> Any:
    """Return, in each lane, the lane of `value` that a whole number in `places` names."""
    generate = _generator(lambda b, vector, lanes: _picked(b, vector, b.fptosi(lanes, _INDEXES)))
    return _floats(value, places), generate


@intrinsic
def pair_sums(_: Any, first: Any, second: Any) -> Any:
    """Return the sums of lanes 0 and 1, 2 and 3 and so on, of two vectors in a row."""

    def emit(builder: Any, *both: Any) -> Any:
        orders = (_INDEXES(list(range(start, 2 * LANES, 2))) for start in (0, 1))
        return builder.fadd(*(builder.shuffle_vector(*both, order) for order in orders))

    return _floats(first, second), _generator(emit)


def _pointer(context: Any, builder: Any, kind: Any, value: Any, index: Any, count: Any) -> Any:
    # This stops LLVM from unrolling loops of a few turns, which only slows them and the compiler.
    builder.function.attributes.add("optsize")
    array = context.make_array(kind)(context, builder, value)
    if config.BOUNDSCHECK:
        with builder.if_then(builder.icmp_signed(">", count, cgutils.intp_t(0))):
            for place in (index, builder.add(index, builder.sub(count, cgutils.intp_t(1)))):
                cgutils.do_boundscheck(context, builder, place, array.nitems)
    return builder.bitcast(builder.gep(array.data, [index]), _FLOATS.as_pointer())


def _is_flat(array: Any) -> bool:
    return isinstance(array, types.Array) and (array.dtype, array.layout) == (types.float32, "C")


def _within(builder: Any, value: Any, low: Any, high: Any) -> Any:
    value = builder.select(builder.icmp_signed("<", value, high), value, high)
    return builder.select(builder.icmp_signed(">", value, low), value, low)


def _all_lanes(builder: Any, value: Any) -> Any:
    return _repeated(builder, builder.trunc(value, _INDEX))


@intrinsic
def get(_: Any, array: Any, index: Any) -> Any:
    """Read the lanes from an index on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = _pointer(context, builder, array, arguments[0], arguments[1], cgutils.intp_t(LANES))
        return builder.load(place, align=4)

    return (_floats(array, types.intp), generate) if _is_flat(array) else None


@intrinsic
def get_in_row(_: Any, array: Any, start: Any, column: Any, columns: Any) -> Any:
    """Read from a column on, in the row that begins at `start`. Beyond its ends, they repeat."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, start, column, columns = arguments
        source = (context, builder, signature.args[0], data)
        zero, one, lanes = map(cgutils.intp_t, (0, 1, LANES))
        last = _within(builder, builder.sub(columns, lanes), zero, columns)
        first = _within(builder, column, zero, last)
        count = _within(builder, columns, zero, lanes)
        place = _pointer(*source, builder.add(start, first), count)
        is_whole = builder.icmp_signed("==", count, lanes)
        is_inside = builder.and_(builder.icmp_signed("==", first, column), is_whole)
        result = cgutils.alloca_once(builder, _FLOATS)
        with builder.if_else(is_inside, likely=True) as (inside, outside):
            with inside:
                builder.store(builder.load(place, align=4), result)
            with outside:
                there = builder.icmp_signed("<", _NUMBERS, _all_lanes(builder, count))
                name = f"llvm.masked.load.v{LANES}f32.p0"
                values = _call(builder, name, _FLOATS, place, _INDEX(4), there, _FLOATS(None))
                places = builder.add(_NUMBERS, _all_lanes(builder, builder.sub(column, first)))
                highest = _all_lanes(builder, builder.sub(count, one))
                places = _within(builder, places, _INDEXES(None), highest)
                builder.store(_picked(builder, values, places), result)
        return builder.load(result)

    return (_floats(array, *[types.intp] * 3), generate) if _is_flat(array) else None


@intrinsic
def put(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write the lanes where `get` would read them."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = _pointer(context, builder, array, arguments[0], arguments[1], cgutils.intp_t(LANES))
        builder.store(arguments[2], place, 4)
        return context.get_dummy_value()

    return (types.none(array, types.intp, _floats), generate) if _is_flat(array) else None


@intrinsic
def put_first(_: Any, array: Any, index: Any, value: Any, count: Any) -> Any:
    """Write the first `count` lanes, or all of them if it is larger."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        count = _within(builder, arguments[3], cgutils.intp_t(0), cgutils.intp_t(LANES))
        place = _pointer(context, builder, array, arguments[0], arguments[1], count)
        # A masked store is slow on some processors, even when it masks nothing.
        with builder.if_else(builder.icmp_signed("==", count, count.type(LANES))) as (whole, part):
            with whole:
                builder.store(arguments[2], place, 4)
            with part:
                there = builder.icmp_signed("<", _NUMBERS, _all_lanes(builder, count))
                name = f"llvm.masked.store.v{LANES}f32.p0"
                _call(builder, name, ir.VoidType(), arguments[2], place, _INDEX(4), there)
        return context.get_dummy_value()

    signature = types.none(array, types.intp, _floats, types.intp)
    return (signature, generate) if _is_flat(array) else None

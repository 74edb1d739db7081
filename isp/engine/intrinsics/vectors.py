"""Vectors of 32 signed 16-bit integers, for kernels in fixed point.

Numba widens every integer to 64 bits, and LLVM cannot find its way back to saturating and rounding
16-bit instructions. So these vectors are a type of their own. `+`, `-`, `*` and `<<` wrap round;
`>>`, `min`, `max` and `<` are signed. A plain integer stands for itself in every lane.

`plus` and `minus` saturate, but share their execution units with the multiplications, so kernels
use them only where a value can overflow.
"""

import operator
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.registry import cpu_target
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 32
_WORDS = ir.VectorType(ir.IntType(16), LANES)
_BYTES = ir.VectorType(ir.IntType(8), LANES)
_FLAGS = ir.VectorType(ir.IntType(1), LANES)
_INDEX = ir.IntType(32)


class _Vector(types.Type):
    def __init__(self, name: str) -> None:
        super().__init__(name)


_lanes, _mask = _Vector("lanes"), _Vector("mask")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, _WORDS if kind == _lanes else _FLAGS)


@cache
def instruction_set() -> str | None:
    """Return "avx512", "avx2" or "neon", or None where kernels cannot use these vectors."""
    triple, _, listed = cpu_target.target_context.codegen().magic_tuple()
    if triple.startswith(("aarch64", "arm64")):
        return "neon"
    features = listed.split(",")
    return "avx512" if "+avx512bw" in features else "avx2" if "+avx2" in features else None


def _shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    places = list(order)
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(places))(places))


def _as_lanes(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    word = builder.trunc(value, _WORDS.element)
    first = builder.insert_element(_WORDS(ir.Undefined), word, _INDEX(0))
    return _shuffle(builder, first, first, [0] * LANES)


def _call(builder: Any, name: str, *arguments: Any, result: Any = None) -> Any:
    kind = ir.FunctionType(result or arguments[0].type, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _generic(name: str) -> Callable[..., Any]:
    return lambda builder, *values: _call(builder, f"llvm.{name}.v{LANES}i16", *values)


def _halves(builder: Any, vector: Any) -> list[Any]:
    return [_shuffle(builder, vector, vector, range(i, i + LANES // 2)) for i in (0, LANES // 2)]


def _generator(emit: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *(_as_lanes(builder, argument) for argument in arguments))

    return generate


def _operator(
    symbol: Any, emit: Callable[..., Any], operand: _Vector = _lanes, result: _Vector = _lanes
) -> None:
    @type_callable(symbol)
    def _(_: Any) -> Any:
        return lambda first, second: result if operand in (first, second) else None

    for pair in ((operand, operand), (operand, types.Integer), (types.Integer, operand)):
        lower_builtin(symbol, *pair)(_generator(emit))


_operator(operator.add, ir.IRBuilder.add)
_operator(operator.sub, ir.IRBuilder.sub)
_operator(min, _generic("smin"))
_operator(max, _generic("smax"))
_operator(operator.mul, ir.IRBuilder.mul)
_operator(operator.lshift, ir.IRBuilder.shl)
_operator(operator.rshift, ir.IRBuilder.ashr)
_operator(operator.lt, lambda builder, *values: builder.icmp_signed("<", *values), result=_mask)
_operator(operator.or_, ir.IRBuilder.or_, _mask, _mask)


def _function(result: Any, emit: Callable[..., Any], *kinds: Any) -> tuple[Any, Any]:
    return result(*kinds), _generator(emit)


def _x86(builder: Any, name: str, first: Any, second: Any, element: Any = _WORDS.element) -> Any:
    """Emit an instruction that LLVM has no portable name for."""
    count = 16 * LANES // element.width
    if instruction_set() == "avx512":
        result = ir.VectorType(element, count)
        return _call(builder, f"llvm.x86.avx512.{name}.512", first, second, result=result)
    pairs = zip(_halves(builder, first), _halves(builder, second), strict=True)
    result = ir.VectorType(element, count // 2)
    low, high = (_call(builder, f"llvm.x86.avx2.{name}", *pair, result=result) for pair in pairs)
    return _shuffle(builder, low, high, range(count))


def _neon(builder: Any, name: str, *vectors: Any, before: Sequence[Any] = ()) -> Any:
    """Emit a NEON instruction for each 128 bits of the vectors, with the same operands `before`."""
    kind = vectors[0].type
    count = 128 // kind.element.width
    name, pieces = f"llvm.aarch64.neon.{name}.v{count}i{kind.element.width}", []
    for start in range(0, kind.count, count):
        parts = [_shuffle(builder, one, one, range(start, start + count)) for one in vectors]
        pieces.append(_call(builder, name, *before, *parts))
    while len(pieces) > 1:
        pairs = zip(pieces[::2], pieces[1::2], strict=True)
        pieces = [_shuffle(builder, *pair, range(2 * pair[0].type.count)) for pair in pairs]
    return pieces[0]


def _either(x86: str, neon: str) -> Callable[..., Any]:
    if instruction_set() == "neon":
        return lambda builder, *both: _neon(builder, neon, *both)
    return lambda builder, *both: _x86(builder, x86, *both)


def _high_product(builder: Any, first: Any, second: Any) -> Any:
    if instruction_set() != "neon":
        return _x86(builder, "pmulh.w", first, second)
    wide = ir.VectorType(_INDEX, LANES)
    product = builder.mul(builder.sext(first, wide), builder.sext(second, wide))
    return builder.trunc(builder.lshr(product, wide([16] * LANES)), _WORDS)


def _packed(builder: Any, first: Any, second: Any) -> Any:
    """Saturate to bytes, and take eight from each of the two in turn."""
    if instruction_set() != "neon":
        return _x86(builder, "packuswb", first, second, _BYTES.element)
    lifted = (_generic("smax")(builder, one, _WORDS([0] * LANES)) for one in (first, second))
    clipped = (_generic("smin")(builder, one, _WORDS([255] * LANES)) for one in lifted)
    low, high = (builder.trunc(one, _BYTES) for one in clipped)
    order = [i // 16 * 8 + i % 8 + i // 8 % 2 * LANES for i in range(2 * LANES)]
    return _shuffle(builder, low, high, order)


@intrinsic
def plus(_: Any, first: Any, second: Any) -> Any:
    """Return the sum, saturated."""
    return _function(_lanes, _generic("sadd.sat"), first, second)


@intrinsic
def minus(_: Any, first: Any, second: Any) -> Any:
    """Return the difference, saturated."""
    return _function(_lanes, _generic("ssub.sat"), first, second)


@intrinsic
def part(_: Any, value: Any, share: Any) -> Any:
    """Return value × share / 2¹⁵, rounded. Processors differ if both are -32768."""
    return _function(_lanes, _either("pmul.hr.sw", "sqrdmulh"), value, share)


@intrinsic
def high_product(_: Any, first: Any, second: Any) -> Any:
    """Return the upper 16 bits of the product; `*` gives the lower."""
    return _function(_lanes, _high_product, first, second)


@intrinsic
def mean_unsigned(_: Any, first: Any, second: Any) -> Any:
    """Return the mean, rounded up, with both taken as 0 to 65535."""
    return _function(_lanes, _either("pavg.w", "urhadd"), first, second)


@intrinsic
def size(_: Any, value: Any) -> Any:
    """Return the absolute value. That of -32768 is right only when taken as unsigned."""
    return _function(_lanes, lambda b, x: _generic("abs")(b, x, cgutils.false_bit), value)


@intrinsic
def shift_unsigned(_: Any, value: Any, bits: Any) -> Any:
    """Shift right, with zeros coming in."""
    return _function(_lanes, ir.IRBuilder.lshr, value, bits)


@intrinsic
def min_unsigned(_: Any, first: Any, second: Any) -> Any:
    """Return the lesser, with both taken as 0 to 65535."""
    return _function(_lanes, _generic("umin"), first, second)


@intrinsic
def less_unsigned(_: Any, first: Any, second: Any) -> Any:
    """Return the mask of `first < second`, with both taken as 0 to 65535."""
    return _function(_mask, lambda b, *both: b.icmp_unsigned("<", *both), first, second)


@intrinsic
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """Return `chosen` in the lanes of a mask, and `other` in the rest."""
    return _function(_lanes, ir.IRBuilder.select, mask, chosen, other)


@intrinsic
def alternate(_: Any, parity: Any) -> Any:
    """Return the mask of the even (0) or the odd (1) lanes."""
    parities = _WORDS([lane & 1 for lane in range(LANES)])
    return _function(_mask, lambda b, wanted: b.icmp_signed("==", wanted, parities), parity)


@intrinsic
def any_lane(_: Any, mask: Any) -> Any:
    """Tell whether a mask has any lane."""

    def emit(builder: Any, flags: Any) -> Any:
        return cgutils.is_not_null(builder, builder.bitcast(flags, ir.IntType(LANES)))

    return _function(types.boolean, emit, mask)


def _look_up(builder: Any, first: Any, second: Any, index: Any) -> Any:
    if instruction_set() == "avx512":
        return _call(builder, "llvm.x86.avx512.vpermi2var.hi.512", first, index, second)
    both = ir.VectorType(_BYTES.element, 2 * LANES)
    table = builder.bitcast(first, both), builder.bitcast(second, both)

    def quarters(byte: int) -> list[Any]:
        """Return the entries' low or high bytes, 16 at a time."""
        starts = range(0, 2 * LANES, 16)
        return [_shuffle(builder, *table, range(2 * at + byte, 2 * at + 32, 2)) for at in starts]

    if instruction_set() == "neon":
        places = builder.trunc(index, _BYTES)
        low, high = (_neon(builder, "tbl4", places, before=quarters(byte)) for byte in (0, 1))
        order = [lane + LANES * byte for lane in range(LANES) for byte in (0, 1)]
        return builder.bitcast(_shuffle(builder, low, high, order), _WORDS)
    # AVX2 picks from only 16 bytes, and gives 0 for a negative index. So each quarter of the table
    # holds its difference from the one before, and those that an index reaches add up to its entry.
    places = _call(builder, "llvm.x86.avx2.packuswb", *_halves(builder, index), result=_BYTES)
    picked = []
    for byte in (0, 1):
        total = before = _BYTES([0] * LANES)
        for start, entries in zip(range(0, 2 * LANES, 16), quarters(byte), strict=True):
            quarter = _shuffle(builder, entries, entries, [i % 16 for i in range(LANES)])
            within = builder.sub(places, _BYTES([start] * LANES))
            change = _call(builder, "llvm.x86.avx2.pshuf.b", builder.sub(quarter, before), within)
            total, before = builder.add(total, change), quarter
        picked.append(total)
    # Packing took eight lanes from each half in turn.
    packed = [lane + half for half in (0, 8) for lane in (*range(8), *range(16, 24))]
    order = [lane + LANES * byte for lane in packed for byte in (0, 1)]
    return builder.bitcast(_shuffle(builder, picked[0], picked[1], order), _WORDS)


@intrinsic
def look_up(_: Any, first: Any, second: Any, index: Any) -> Any:
    """Return entries 0 to 63 of a table whose two halves are given."""
    return _function(_lanes, _look_up, first, second, index)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, vector: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    if config.BOUNDSCHECK:
        for index in (arguments[1], builder.add(arguments[1], cgutils.intp_t(vector.count - 1))):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), vector.as_pointer())


@intrinsic
def get(_: Any, array: Any, index: Any) -> Any:
    """Read the lanes from an index on, in a contiguous 16-bit array that is taken as flat."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments, _WORDS), align=2)

    return _lanes(array, types.intp), generate


@intrinsic
def put(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write the lanes where `get` would read them."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments, _WORDS), 2)
        return context.get_dummy_value()

    return types.none(array, types.intp, _lanes), generate


@intrinsic
def put_pixels(_: Any, array: Any, index: Any, red: Any, green: Any, blue: Any) -> Any:
    """Clip three colours to 0..255, and write them interleaved into a flat array of bytes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        red, green, blue = arguments[2:]
        first, second = _packed(builder, red, green), _packed(builder, green, blue)
        order = [i + i // 8 * 8 + color for i in range(LANES) for color in (0, 8, 2 * LANES + 8)]
        for start, end in ((0, 2 * LANES), (2 * LANES, 3 * LANES)):
            piece = _shuffle(builder, first, second, order[start:end])
            place = arguments[0], builder.add(arguments[1], cgutils.intp_t(start))
            builder.store(piece, _pointer(context, builder, signature, place, piece.type), 1)
        return context.get_dummy_value()

    return types.none(array, types.intp, _lanes, _lanes, _lanes), generate

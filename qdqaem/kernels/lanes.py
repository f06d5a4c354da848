"""A register of float64 values that Numba kernels treat as one number.

Kernels put one data point in each lane and are otherwise written as scalar code. That makes them
vectorised by construction, where Numba's own vectoriser gives up on recurrences, exp and log.

Lanes support + - * / with one another and with scalars, and unary minus.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from qdqaem.kernels.processor import WIDTH

Lanes: TypeAlias = Any
#: Untyped, because callers leave out the first argument of an intrinsic.
untyped_intrinsic: Any = intrinsic

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_INT32 = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="qdqaem.Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


def _broadcast(builder: Any, scalar: Any, vector_type: Any) -> Any:
    first = builder.insert_element(vector_type(ir.Undefined), scalar, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, WIDTH)(None))


def _call(builder: Any, name: str, result: Any, arguments: list[Any]) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Turn `emit(builder, *vectors)` into a code generator that also takes scalars."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = [
            value
            if kind == _LANES
            else _broadcast(builder, context.cast(builder, value, kind, types.float64), _DOUBLES)
            for value, kind in zip(values, signature.args, strict=True)
        ]
        return emit(builder, *vectors)

    return generate


def _unary(emit: Callable[..., Any], result: Any = _LANES) -> Any:
    return intrinsic(lambda _, x: (result(x), _lanewise(emit)))


def _binary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a, b: (_LANES(a, b), _lanewise(emit)))


def _define_operator(symbol: Any, in_place: Any, instruction: str) -> None:
    # "contract" lets LLVM fuse a multiplication with the addition that follows it.
    apply = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))

    def resolve(a, b):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        # Numba wants the very signature of the lambda here, so no annotations.
        return (lambda a, b: apply(a, b)) if _LANES in (a, b) else None

    overload(symbol)(resolve)
    overload(in_place)(resolve)


_define_operator(operator.add, operator.iadd, "fadd")
_define_operator(operator.sub, operator.isub, "fsub")
_define_operator(operator.mul, operator.imul, "fmul")
_define_operator(operator.truediv, operator.itruediv, "fdiv")
overload(operator.neg)(lambda x: (lambda x: x * -1.0) if x == _LANES else None)


def _sum_of_lanes(builder: Any, x: Any) -> Any:
    for shift in (4, 2, 1) if WIDTH == 8 else (2, 1):
        partners = ir.VectorType(_INT32, WIDTH)([lane ^ shift for lane in range(WIDTH)])
        x = builder.fadd(x, builder.shuffle_vector(x, x, partners))
    return builder.extract_element(x, _INT32(0))


def _low_bits_to_exponent(builder: Any, x: Any) -> Any:
    bits = builder.shl(builder.bitcast(x, _INTEGERS), _INTEGERS([52] * WIDTH))
    return builder.bitcast(bits, _DOUBLES)


def _exponent_field(builder: Any, x: Any) -> Any:
    field = builder.lshr(builder.bitcast(x, _INTEGERS), _INTEGERS([52] * WIDTH))
    # Placed in the low bits of 2^52, an integer becomes a float without a conversion.
    offset = _DOUBLES([2.0**52] * WIDTH)
    placed = builder.or_(field, builder.bitcast(offset, _INTEGERS))
    return builder.fsub(builder.bitcast(placed, _DOUBLES), offset)


#: splat(x): the scalar x in every lane.
splat = _unary(lambda _, x: x)
#: total(x): the sum of the lanes, as a scalar, always added in the same order.
total = _unary(_sum_of_lanes, types.float64)
absolute = _unary(lambda builder, x: _call(builder, f"llvm.fabs.v{WIDTH}f64", _DOUBLES, [x]))
#: minimum(a, b), maximum(a, b): b where either is NaN.
minimum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
maximum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
#: low_bits_to_exponent(x): the float whose exponent field is the low bits of x's mantissa.
low_bits_to_exponent = _unary(_low_bits_to_exponent)
#: exponent_field(x): floor(log2 x) + 1023 for a normal x > 0.
exponent_field = _unary(_exponent_field)


@untyped_intrinsic
def where_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` where a < b, else `otherwise` (also where a or b is NaN)."""

    def emit(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)

    return _LANES(a, b, then, otherwise), _lanewise(emit)


def _is_addressable(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Where `array[index]` lies, for the first two arguments of a load or a store."""
    array_type, index_type = signature.args[:2]
    is_tuple = isinstance(index_type, types.BaseTuple)
    given = cgutils.unpack_tuple(builder, values[1]) if is_tuple else [values[1]]
    parts = zip(given, index_type if is_tuple else [index_type], strict=True)
    indices = [context.cast(builder, value, kind, types.intp) for value, kind in parts]
    array = context.make_array(array_type)(context, builder, values[0])
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, indices)
    return builder.bitcast(pointer, _DOUBLES.as_pointer())


def _first_lanes(builder: Any, count: Any) -> Any:
    numbers = _INTEGERS(list(range(WIDTH)))
    return builder.icmp_signed("<", numbers, _broadcast(builder, count, _INTEGERS))


def _fills_all_lanes(builder: Any, count: Any) -> Any:
    """Branch on it: masked loads and stores are slow on AVX2, and emulated on NEON."""
    return builder.if_else(builder.icmp_signed(">=", count, count.type(WIDTH)), likely=True)


@untyped_intrinsic
def load(_: Any, array: Any, index: Any, count: Any) -> Any:
    """At most `count` values of a C-contiguous array, from `index` (an int or a tuple) on.

    The other lanes are 0. The index is not checked.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        result = cgutils.alloca_once(builder, _DOUBLES)
        with _fills_all_lanes(builder, values[2]) as (whole, ragged):
            with whole:
                builder.store(builder.load(address, align=8), result)
            with ragged:
                arguments = [address, _INT32(8), _first_lanes(builder, values[2]), _DOUBLES(None)]
                name = f"llvm.masked.load.v{WIDTH}f64.p0"
                builder.store(_call(builder, name, _DOUBLES, arguments), result)
        return builder.load(result)

    return (_LANES(array, index, types.int64), generate) if _is_addressable(array) else None


@untyped_intrinsic
def store(_: Any, array: Any, index: Any, value: Any, count: Any) -> Any:
    """Write at most `count` lanes into a C-contiguous array, from `index` on. Unchecked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values)
        with _fills_all_lanes(builder, values[3]) as (whole, ragged):
            with whole:
                builder.store(values[2], address, align=8)
            with ragged:
                arguments = [values[2], address, _INT32(8), _first_lanes(builder, values[3])]
                _call(builder, f"llvm.masked.store.v{WIDTH}f64.p0", ir.VoidType(), arguments)

    signature = types.void(array, index, _LANES, types.int64)
    return (signature, generate) if _is_addressable(array) else None

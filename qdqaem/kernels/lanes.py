"""A register of float64 values that Numba kernels treat as one number.

Kernels put one data point in each lane and are otherwise written as scalar code. That makes them
vectorised by construction, where Numba's own vectoriser gives up on recurrences, exp and log.

Lanes support + - * / with one another and with scalars, and unary minus.

A function of lanes without branches or memory access is best marked `@formula`. Compiling one costs
next to nothing, where each `@inline` helper takes Numba a tenth of a second or more.
"""

import operator
from collections.abc import Callable, Iterator
from functools import cache, wraps
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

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


LANES = _LanesType()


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


class _Traced:
    """Stands for lanes while a formula runs in Python. Arithmetic on it emits instructions."""

    def __init__(self, builder: Any, vector: Any) -> None:
        self.builder, self.vector = builder, vector

    def __neg__(self) -> Lanes:
        return _arithmetic("fmul", self, -1.0)


def _operands(*values: Lanes) -> tuple[Any, ...]:
    """The builder, then each of the traced lanes or constants as a vector."""
    builder = next(value.builder for value in values if isinstance(value, _Traced))
    return builder, *(
        value.vector if isinstance(value, _Traced) else _DOUBLES([float(value)] * WIDTH)
        for value in values
    )


def _arithmetic(instruction: str, a: Lanes, b: Lanes) -> Lanes:
    builder, a, b = _operands(a, b)
    # "contract" lets LLVM fuse a multiplication with the addition that follows it.
    return _Traced(builder, getattr(builder, instruction)(a, b, flags=["contract"]))


def _is_tuple(kind: Any) -> bool:
    return isinstance(kind, types.BaseTuple)


def _generator(function: Callable[..., Any]) -> Callable[..., Any]:
    """A code generator that runs `function` on its arguments, with scalars made into lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def traced(value: Any, kind: Any) -> Any:
            if _is_tuple(kind):
                return tuple(map(traced, cgutils.unpack_tuple(builder, value), kind))
            if kind != LANES:
                scalar = context.cast(builder, value, kind, types.float64)
                value = _broadcast(builder, scalar, _DOUBLES)
            return _Traced(builder, value)

        def packed(result: Any, kind: Any) -> Any:
            if isinstance(result, tuple):
                return context.make_tuple(builder, kind, list(map(packed, result, kind)))
            return result.vector

        return packed(function(*map(traced, values, signature.args)), signature.return_type)

    return generate


def formula(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let kernels call a function from lanes, scalars and tuples of them to lanes or tuples."""

    @cache
    def result_type(*kinds: Any) -> Any:
        scrap = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), []), "scrap")
        blank = _Traced(ir.IRBuilder(scrap.append_basic_block()), _DOUBLES(None))

        def example(kind: Any) -> Any:
            return tuple(map(example, kind)) if _is_tuple(kind) else blank

        def type_of(result: Any) -> Any:
            if isinstance(result, tuple):
                return types.BaseTuple.from_types(list(map(type_of, result)))
            return LANES if result.vector.type == _DOUBLES else types.float64

        return type_of(function(*map(example, kinds)))

    type_callable(function)(lambda _: wraps(function)(lambda *kinds: result_type(*kinds)))
    lower_builtin(function, types.VarArg(types.Any))(_generator(function))
    return function


def _define_operator(name: str, instruction: str) -> None:
    setattr(_Traced, f"__{name}__", lambda a, b: _arithmetic(instruction, a, b))
    setattr(_Traced, f"__r{name}__", lambda b, a: _arithmetic(instruction, a, b))
    for symbol in (getattr(operator, name), getattr(operator, f"i{name}")):
        type_callable(symbol)(lambda _: lambda a, b: LANES if LANES in (a, b) else None)
        for kinds in ((LANES, LANES), (LANES, types.Number), (types.Number, LANES)):
            lower_builtin(symbol, *kinds)(_generator(symbol))


_define_operator("add", "fadd")
_define_operator("sub", "fsub")
_define_operator("mul", "fmul")
_define_operator("truediv", "fdiv")
type_callable(operator.neg)(lambda _: lambda x: LANES if x == LANES else None)
lower_builtin(operator.neg, LANES)(_generator(operator.neg))


@formula
def splat(x: float) -> Lanes:
    """The scalar x in every lane."""
    return x


@formula
def total(x: Lanes) -> Any:
    """The sum of the lanes, as a scalar, always added in the same order."""
    builder, x = _operands(x)
    for shift in (4, 2, 1) if WIDTH == 8 else (2, 1):
        partners = ir.VectorType(_INT32, WIDTH)([lane ^ shift for lane in range(WIDTH)])
        x = builder.fadd(x, builder.shuffle_vector(x, x, partners))
    return _Traced(builder, builder.extract_element(x, _INT32(0)))


@formula
def absolute(x: Lanes) -> Lanes:
    builder, x = _operands(x)
    return _Traced(builder, _call(builder, f"llvm.fabs.v{WIDTH}f64", _DOUBLES, [x]))


@formula
def where_less(a: Lanes, b: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    """`then` where a < b, else `otherwise` (also where a or b is NaN)."""
    builder, a, b, then, otherwise = _operands(a, b, then, otherwise)
    return _Traced(builder, builder.select(builder.fcmp_ordered("<", a, b), then, otherwise))


@formula
def minimum(a: Lanes, b: Lanes) -> Lanes:
    """It is b where either is NaN."""
    return where_less(a, b, a, b)


@formula
def maximum(a: Lanes, b: Lanes) -> Lanes:
    """It is b where either is NaN."""
    return where_less(b, a, a, b)


@formula
def low_bits_to_exponent(x: Lanes) -> Lanes:
    """The float whose exponent field is the low bits of x's mantissa."""
    builder, x = _operands(x)
    bits = builder.shl(builder.bitcast(x, _INTEGERS), _INTEGERS([52] * WIDTH))
    return _Traced(builder, builder.bitcast(bits, _DOUBLES))


@formula
def exponent_field(x: Lanes) -> Lanes:
    """floor(log2 x) + 1023 for a normal x > 0."""
    builder, x, offset = _operands(x, 2.0**52)
    field = builder.lshr(builder.bitcast(x, _INTEGERS), _INTEGERS([52] * WIDTH))
    # Placed in the low bits of 2^52, an integer becomes a float without a conversion.
    placed = builder.or_(field, builder.bitcast(offset, _INTEGERS))
    return _Traced(builder, builder.fsub(builder.bitcast(placed, _DOUBLES), offset))


def _is_addressable(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


def _places(
    context: Any, builder: Any, signature: Any, values: Any, n_sets: int
) -> Iterator[tuple[Any, Any]]:
    """For each set of lanes from `array[index]` on: its address, and how many values are left."""
    array_type, index_type = signature.args[:2]
    is_tuple = _is_tuple(index_type)
    given = cgutils.unpack_tuple(builder, values[1]) if is_tuple else [values[1]]
    parts = zip(given, index_type if is_tuple else [index_type], strict=True)
    indices = [context.cast(builder, value, kind, types.intp) for value, kind in parts]
    array = context.make_array(array_type)(context, builder, values[0])
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, indices)
    pointer, count = builder.bitcast(pointer, _DOUBLES.as_pointer()), values[-1]
    for part in range(n_sets):
        yield builder.gep(pointer, [_INT32(part)]), builder.sub(count, count.type(part * WIDTH))


def _first_lanes(builder: Any, count: Any) -> Any:
    numbers = _INTEGERS(list(range(WIDTH)))
    return builder.icmp_signed("<", numbers, _broadcast(builder, count, _INTEGERS))


def _fills_all_lanes(builder: Any, count: Any, n_sets: int) -> Any:
    """Branch on it: masked loads and stores are slow on AVX2, and emulated on NEON."""
    enough = builder.icmp_signed(">=", count, count.type(n_sets * WIDTH))
    return builder.if_else(enough, likely=True)


@untyped_intrinsic
def load(_: Any, array: Any, index: Any, count: Any) -> Any:
    """At most `count` values of a C-contiguous array, from `index` (an int or a tuple) on.

    The other lanes are 0. The index is not checked.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        [(address, count)] = _places(context, builder, signature, values, 1)
        result = cgutils.alloca_once(builder, _DOUBLES)
        with _fills_all_lanes(builder, count, 1) as (whole, ragged):
            with whole:
                builder.store(builder.load(address, align=8), result)
            with ragged:
                arguments = [address, _INT32(8), _first_lanes(builder, count), _DOUBLES(None)]
                name = f"llvm.masked.load.v{WIDTH}f64.p0"
                builder.store(_call(builder, name, _DOUBLES, arguments), result)
        return builder.load(result)

    return (LANES(array, index, types.int64), generate) if _is_addressable(array) else None


@untyped_intrinsic
def store(_: Any, array: Any, index: Any, value: Any, count: Any) -> Any:
    """Write at most `count` values of lanes, or of a tuple of them, from `index` on. Unchecked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        sets = cgutils.unpack_tuple(builder, values[2]) if _is_tuple(value) else [values[2]]
        places = list(
            zip(sets, _places(context, builder, signature, values, len(sets)), strict=True)
        )
        with _fills_all_lanes(builder, values[3], len(sets)) as (whole, ragged):
            with whole:
                for lanes, (address, _) in places:
                    builder.store(lanes, address, align=8)
            with ragged:
                for lanes, (address, count) in places:
                    arguments = [lanes, address, _INT32(8), _first_lanes(builder, count)]
                    _call(builder, f"llvm.masked.store.v{WIDTH}f64.p0", ir.VoidType(), arguments)

    signature = types.void(array, index, value, types.int64)
    return (signature, generate) if _is_addressable(array) else None

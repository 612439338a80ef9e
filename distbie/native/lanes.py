"""Eight doubles as one value in numba kernels.

The hot loops are short and complex-valued, and LLVM's vectoriser leaves such loops scalar. With this type a kernel
says what runs side by side, and LLVM maps it onto whatever registers the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.cgutils import get_or_insert_function
from numba.extending import models, overload, register_model

from distbie.native.floats import TINY
from distbie.native.jit import inline

LANES = 8  # one AVX-512 register, or two of AVX2, which hides their latency
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)

intrinsic: Callable[[Any], Any] = extending.intrinsic  # callers leave out the first argument, which mypy cannot know


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    doubles = builder.bitcast(data, ir.DoubleType().as_pointer())
    return builder.bitcast(builder.gep(doubles, [arguments[1]]), _VECTOR.as_pointer())


def _shuffle(builder: Any, value: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(_INDEX, LANES), order))


def _in_every_lane(builder: Any, number: Any) -> Any:
    return _shuffle(builder, builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), number, _INDEX(0)), [0] * LANES)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The eight doubles from flat position `index` (counted in doubles) of a contiguous array. Unchecked."""
    return _lanes(array, types.intp), lambda c, b, s, a: b.load(_address(c, b, s, a), align=8)


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """The inverse of `load`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.intp, _lanes), emit


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """One number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _in_every_lane(builder, arguments[0])

    return _lanes(types.float64), emit


@intrinsic
def load_one(_: Any, array: Any, index: Any) -> Any:
    """The first of what `load` gives, in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, arguments), _VECTOR.element.as_pointer())
        return _in_every_lane(builder, builder.load(address))

    return _lanes(array, types.intp), emit


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum over the lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = arguments[0]
        for step in (4, 2, 1):
            value = builder.fadd(value, _shuffle(builder, value, [lane ^ step for lane in range(LANES)]))
        return builder.extract_element(value, _INDEX(0))

    return types.float64(_lanes), emit


@intrinsic
def largest(_: Any, value: Any) -> Any:
    """Over the lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = arguments[0]
        for step in (4, 2, 1):
            other = _shuffle(builder, value, [lane ^ step for lane in range(LANES)])
            value = builder.select(builder.fcmp_ordered("<", value, other), other, value)
        return builder.extract_element(value, _INDEX(0))

    return types.float64(_lanes), emit


@intrinsic
def four_totals(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """As `total` of each, in a third of the steps."""
    four = types.UniTuple(types.float64, 4)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def added(left: Any, right: Any, *orders: list[int]) -> Any:
            kind = ir.VectorType(_INDEX, 4)
            return builder.fadd(*(builder.shuffle_vector(left, right, ir.Constant(kind, order)) for order in orders))

        halved = [added(each, each, [0, 1, 2, 3], [4, 5, 6, 7]) for each in arguments]
        pairs = [added(*halved[at : at + 2], [0, 4, 2, 6], [1, 5, 3, 7]) for at in (0, 2)]
        sums = added(pairs[0], pairs[1], [0, 1, 4, 5], [2, 3, 6, 7])
        return context.make_tuple(builder, four, [builder.extract_element(sums, _INDEX(n)) for n in range(4)])

    return four(_lanes, _lanes, _lanes, _lanes), emit


@intrinsic
def halves_added(_: Any, value: Any, factor: Any) -> Any:
    """The first four lanes plus a number times the last four, as four doubles."""
    four = types.UniTuple(types.float64, LANES // 2)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, factor = arguments
        lanes = [builder.extract_element(value, _INDEX(lane)) for lane in range(LANES)]
        halves = zip(lanes[: LANES // 2], lanes[LANES // 2 :])
        sums = [builder.fadd(a, builder.fmul(factor, b, flags=["contract"]), flags=["contract"]) for a, b in halves]
        return context.make_tuple(builder, four, sums)

    return four(_lanes, types.float64), emit


@intrinsic
def interleave(_: Any, real: Any, imag: Any) -> Any:
    """Eight complex numbers as numpy stores them: the first four, and the last four."""
    pair = types.UniTuple(_lanes, 2)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        orders = ([half + lane // 2 + LANES * (lane % 2) for lane in range(LANES)] for half in (0, LANES // 2))
        halves = [
            builder.shuffle_vector(*arguments, ir.Constant(ir.VectorType(_INDEX, LANES), order)) for order in orders
        ]
        return context.make_tuple(builder, pair, halves)

    return pair(_lanes, _lanes), emit


@intrinsic
def where_below(_: Any, value: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    """In each lane `then` if value < limit, and else `otherwise`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments[:2]), *arguments[2:])

    return _lanes(_lanes, _lanes, _lanes, _lanes), emit


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64"), arguments)

    return _lanes(_lanes), emit


@intrinsic
def low_bits_as_exponent(_: Any, value: Any) -> Any:
    """The doubles whose exponent field is the last twelve bits of each lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integers = ir.VectorType(ir.IntType(64), LANES)
        shifted = builder.shl(builder.bitcast(arguments[0], integers), ir.Constant(integers, [52] * LANES))
        return builder.bitcast(shifted, _VECTOR)

    return _lanes(_lanes), emit


@intrinsic
def exponent_as_low_bits(_: Any, value: Any) -> Any:
    """2⁵² plus the exponent field of each lane, which must be positive."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integers = ir.VectorType(ir.IntType(64), LANES)
        shifted = builder.lshr(builder.bitcast(arguments[0], integers), ir.Constant(integers, [52] * LANES))
        two_to_52 = builder.bitcast(ir.Constant(_VECTOR, [2.0**52] * LANES), integers)
        return builder.bitcast(builder.or_(shifted, two_to_52), _VECTOR)

    return _lanes(_lanes), emit


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        return _lanes(_lanes, _lanes), lambda c, b, s, a: getattr(b, instruction)(*a, flags=["contract"])

    @overload(operation, jit_options={"forceinline": True})
    def _(left: Any, right: Any) -> Any:
        def implementation(left: Any, right: Any) -> Any:
            return apply(left, right)

        return implementation if left == _lanes and right == _lanes else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@inline
def at_least(value: Any, floor: Any) -> Any:
    return where_below(value, floor, floor, value)


# Eight complex numbers are a pair (real lanes, imaginary lanes), stored as sixteen doubles in that order.


@inline
def cload(array: Any, index: int) -> Any:
    return load(array, index), load(array, index + LANES)


@inline
def cstore(array: Any, index: int, value: Any) -> None:
    store(array, index, value[0])
    store(array, index + LANES, value[1])


@inline
def store_complex(array: Any, index: int, value: Any) -> None:
    """As `cstore`, but into a complex array, in numpy's own order."""
    first, last = interleave(value[0], value[1])
    store(array, index, first)
    store(array, index + LANES, last)


@inline
def csplat(value: complex) -> Any:
    return splat(value.real), splat(value.imag)


@inline
def cadd(a: Any, b: Any) -> Any:
    return a[0] + b[0], a[1] + b[1]


@inline
def csub(a: Any, b: Any) -> Any:
    return a[0] - b[0], a[1] - b[1]


@inline
def cinverse(a: Any) -> Any:
    scale = splat(1.0) / (a[0] * a[0] + a[1] * a[1])
    return a[0] * scale, (splat(0.0) - a[1]) * scale


@inline
def upper_root(a: Any) -> Any:
    """The square root whose imaginary part is not negative."""
    zero = splat(0.0)
    larger = sqrt((sqrt(a[0] * a[0] + a[1] * a[1]) + at_least(a[0], zero - a[0])) * splat(0.5))
    smaller = at_least(a[1], zero - a[1]) / at_least(larger + larger, splat(TINY))
    real = where_below(a[0], zero, smaller, larger)
    return where_below(a[1], zero, zero - real, real), where_below(a[0], zero, larger, smaller)


@inline
def cmul(a: Any, b: Any) -> Any:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inline
def cscale(a: Any, factor: Any) -> Any:
    """By real lanes."""
    return a[0] * factor, a[1] * factor


@inline
def cfma(a: Any, b: Any, c: Any) -> Any:
    """a·b + c."""
    return (c[0] + a[0] * b[0]) - a[1] * b[1], (c[1] + a[0] * b[1]) + a[1] * b[0]


@inline
def ctotal(a: Any) -> complex:
    return complex(total(a[0]), total(a[1]))


@inline
def ctotals(a: Any, b: Any) -> tuple[complex, complex]:
    sums = four_totals(a[0], a[1], b[0], b[1])
    return complex(sums[0], sums[1]), complex(sums[2], sums[3])


def pack(values: np.ndarray) -> np.ndarray:
    """Complex (..., n), n a multiple of eight, to the (..., 2n) doubles that `cload` reads."""
    groups = values.reshape(*values.shape[:-1], values.shape[-1] // LANES, LANES)
    packed = np.empty((*groups.shape[:-1], 2, LANES))
    packed[..., 0, :], packed[..., 1, :] = groups.real, groups.imag
    return packed.reshape(*values.shape[:-1], 2 * values.shape[-1])


def unpack(packed: np.ndarray) -> np.ndarray:
    """The inverse of `pack`."""
    groups = packed.reshape(*packed.shape[:-1], packed.shape[-1] // (2 * LANES), 2, LANES)
    values = np.empty((*groups.shape[:-2], LANES), complex)
    values.real, values.imag = groups[..., 0, :], groups[..., 1, :]
    return values.reshape(*packed.shape[:-1], packed.shape[-1] // 2)

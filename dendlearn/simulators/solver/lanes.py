"""A SIMD vector type for Numba, whose lanes are independent neurons.

State arrays are `[row, lane]`. `load` and `store` move a row, and ordinary operators act on all its lanes,
mixing freely with scalars. Lanes never interact, so a neuron's result does not depend on its neighbours.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, models, register_model

from dendlearn.support.arrays import Floats
from dendlearn.support.compiling import inlined

Vector = Any  # what compiled code sees as `Lanes`
Index = int | np.uint64  # an unsigned one spares Numba the test for negative ones


def cpu_features() -> str:
    if config.CPU_FEATURES is not None:
        return str(config.CPU_FEATURES)
    return "" if config.CPU_NAME else str(binding.get_host_cpu_features().flatten())


# The float32s in one register. Wider vectors are no faster, and are harder to fill with replicates.
WIDTH = 16 if "+avx512f" in cpu_features() else 8
FUSE = ("contract",)  # multiply-adds, and no other liberty with the arithmetic
ROUTINE = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * 8)

_INDEX = ir.IntType(32)
_CACHE_LINE = 64  # bytes


def aligned(shape: tuple[int, ...], dtype: Any, allocate: Callable[..., Any] = np.zeros) -> Any:
    """Starting on a cache line, so that no row of lanes straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = allocate(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def lane_rows(*shape: int, dtype: Any) -> Floats:
    """Zeros with the lanes as a last axis."""
    return aligned((*shape, WIDTH), dtype)


def lane_groups(count: int) -> list[slice]:
    """So many things, in groups that fill the lanes."""
    return [slice(first, min(first + WIDTH, count)) for first in range(0, count, WIDTH)]


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), WIDTH))


def shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, len(picks)), picks))


def as_vector(context: Any, builder: Any, value: Any, given: Any, lanes: Lanes) -> Any:
    if isinstance(given, Lanes):
        return value
    empty = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, given, lanes.dtype), _INDEX(0))
    return shuffle(builder, first, empty, [0] * WIDTH)


def _define_operator(operations: tuple[Callable[..., Any], ...], instruction: str) -> None:
    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        left, right = (
            as_vector(context, builder, value, given, call.return_type)
            for value, given in zip(values, call.args, strict=True)
        )
        return getattr(builder, instruction)(left, right, flags=FUSE)

    for operation in operations:

        @infer_global(operation)
        class _Typing(AbstractTemplate):
            def generic(self, arguments: Any, keywords: Any) -> Any:
                vectors = {given for given in arguments if isinstance(given, Lanes)}
                if len(vectors) == 1 and all(isinstance(given, Lanes | types.Number) for given in arguments):
                    return signature(vectors.pop(), *arguments)
                return None

        for pair in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
            lower_builtin(operation, *pair)(lower)


_define_operator((operator.add, operator.iadd), "fadd")
_define_operator((operator.sub, operator.isub), "fsub")
_define_operator((operator.mul, operator.imul), "fmul")
_define_operator((operator.truediv,), "fdiv")


def _row_pointer(context: Any, builder: Any, call: Any, values: Any) -> Any:
    array, row = call.args[:2]
    given, index = (
        context.make_array(array)(context, builder, values[0]),
        context.cast(builder, values[1], row, types.intp),
    )
    if config.BOUNDSCHECK:
        cgutils.do_boundscheck(context, builder, index, builder.sdiv(given.nitems, index.type(WIDTH)))
    rows = builder.bitcast(given.data, context.get_value_type(Lanes(array.dtype)).as_pointer())
    return builder.gep(rows, [index])


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """A row of a C-contiguous array whose last axis is the lanes."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return builder.load(_row_pointer(context, builder, call, values), align=4)

    return Lanes(array.dtype)(array, row), lower


@intrinsic
def entry(_: Any, array: Any, row: Any) -> Any:
    """A number of a flat array, which all lanes share, or a row of one that has lanes."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        if array.ndim > 1:
            return builder.load(_row_pointer(context, builder, call, values), align=4)
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.load(builder.gep(data, [context.cast(builder, values[1], row, types.intp)]))

    return (Lanes(array.dtype) if array.ndim > 1 else array.dtype)(array, row), lower


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """Set a row to a vector, or to a scalar in every lane."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> None:
        vector = as_vector(context, builder, values[2], value, Lanes(array.dtype))
        builder.store(vector, _row_pointer(context, builder, call, values), align=4)

    return types.void(array, row, value), lower


def past_caches(builder: Any, vector: Any, pointer: Any) -> None:
    """Store it without pushing the cell's state out of the caches. Rows from `aligned` allow that."""
    stored = builder.store(vector, pointer, align=4 * WIDTH)
    stored.set_metadata("nontemporal", builder.module.add_metadata([_INDEX(1)]))


def fetch_ahead(builder: Any, pointer: Any) -> None:
    """Ask for it to be brought into the cache. Any address may be asked for."""
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [builder.bitcast(pointer, cgutils.voidptr_t), _INDEX(0), _INDEX(1), _INDEX(1)])


@intrinsic
def prefetch(_: Any, array: Any, row: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, values: Any) -> None:
        fetch_ahead(builder, _row_pointer(context, builder, call, values))

    return types.void(array, row), lower


@intrinsic
def stream(_: Any, array: Any, row: Any, value: Any) -> Any:
    """Set a row that will not be read for long."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> None:
        past_caches(builder, values[2], _row_pointer(context, builder, call, values))

    return types.void(array, row, value), lower


@inlined
def add(array: Floats, row: Index, value: Vector) -> None:
    store(array, row, load(array, row) + value)


@inlined
def copy_rows(source: Floats, target: Floats, count: int) -> None:
    for row in range(count):
        store(target, row, load(source, row))


@intrinsic
def maximum(_: Any, first: Any, second: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values), *values)

    return first(first, first), lower


@intrinsic
def all_between(_: Any, vector: Any, low: Any, high: Any) -> Any:
    """Whether every lane is strictly between two numbers. NaN is not."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        x, least, most = (
            as_vector(context, builder, *one, vector) for one in zip(values, call.args, strict=True)
        )
        inside = builder.and_(builder.fcmp_ordered(">", x, least), builder.fcmp_ordered("<", x, most))
        return builder.icmp_signed("==", builder.bitcast(inside, ir.IntType(WIDTH)), ir.IntType(WIDTH)(-1))

    return types.boolean(vector, low, high), lower


# logistic(x) = 1/2 + x P(x²) / Q(x²), a minimax fit; highest power first. It is within 1.5e-6 for |x| < 8.2,
# which for NMDA is −153 to +111 mV, and stays between 0 and 1 beyond.
_LOGISTIC_P = (24.5865695, 6795.4371, 231539.254)
_LOGISTIC_Q = (1.0, 1078.02294, 104356.319, 926167.319)


def _polynomial(builder: Any, coefficients: tuple[float, ...], x: Any) -> Any:
    value = ir.Constant(x.type, coefficients[0])
    for coefficient in coefficients[1:]:
        value = builder.fadd(builder.fmul(value, x, flags=FUSE), ir.Constant(x.type, coefficient), flags=FUSE)
    return value


@intrinsic
def logistic(_: Any, argument: Any) -> Any:
    """1 / (1 + exp(−x)): rational in float32, and by the maths library in float64."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        (x,) = values
        if argument.dtype == types.float64:
            kind, one = ir.FunctionType(x.type, [x.type]), ir.Constant(x.type, 1.0)
            exp = cgutils.get_or_insert_function(builder.module, kind, f"llvm.exp.v{WIDTH}f64")
            return builder.fdiv(one, builder.fadd(one, builder.call(exp, [builder.fneg(x)])))
        square = builder.fmul(x, x)
        odd = builder.fmul(x, _polynomial(builder, _LOGISTIC_P, square))
        return builder.fadd(
            builder.fdiv(odd, _polynomial(builder, _LOGISTIC_Q, square)), ir.Constant(x.type, 0.5)
        )

    return argument(argument), lower


@intrinsic
def call_routine(_: Any, plan: Any, arrays: Any) -> Any:
    """Call the generated function whose address is `plan[0]`, with `plan` and a tuple of up to seven arrays."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> None:
        given = zip((plan, *arrays), (values[0], *cgutils.unpack_tuple(builder, values[1])), strict=True)
        data = [context.make_array(kind)(context, builder, value).data for kind, value in given]
        function = builder.inttoptr(builder.load(data[0]), ROUTINE.as_pointer())
        pointers = [builder.bitcast(pointer, cgutils.voidptr_t) for pointer in data]
        builder.call(function, pointers + [cgutils.voidptr_t(None)] * (len(ROUTINE.args) - len(data)))

    return types.void(plan, arrays), lower

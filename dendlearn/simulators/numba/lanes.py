"""A SIMD vector type for Numba, whose lanes are independent neurons.

State arrays are `[row, lane]`. `load` and `store` move a row, and ordinary operators act on all its lanes,
mixing freely with scalars. Lanes never interact, so a neuron's result does not depend on its neighbours.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, models, register_model

Vector = Any  # what compiled code sees as `Lanes`


def _native_width() -> int:
    """The float32s in one register. Wider vectors are no faster, and are harder to fill with replicates."""
    features = config.CPU_FEATURES
    if features is None:
        features = "" if config.CPU_NAME else binding.get_host_cpu_features().flatten()
    return 16 if "+avx512f" in features else 8


WIDTH = _native_width()

_INDEX = ir.IntType(32)
_FUSE = ("contract",)  # multiply-adds, and no other liberty with the arithmetic


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), WIDTH))


def _shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, len(picks)), picks))


def _as_vector(context: Any, builder: Any, value: Any, given: Any, lanes: Lanes) -> Any:
    if isinstance(given, Lanes):
        return value
    empty = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, given, lanes.dtype), _INDEX(0))
    return _shuffle(builder, first, empty, [0] * WIDTH)


def _define_operator(operations: tuple[Callable[..., Any], ...], instruction: str) -> None:
    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        left, right = (
            _as_vector(context, builder, value, given, call.return_type)
            for value, given in zip(values, call.args, strict=True)
        )
        return getattr(builder, instruction)(left, right, flags=_FUSE)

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
    data = context.make_array(array)(context, builder, values[0]).data
    rows = builder.bitcast(data, context.get_value_type(Lanes(array.dtype)).as_pointer())
    return builder.gep(rows, [context.cast(builder, values[1], row, types.intp)])


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """A row of a C-contiguous array whose last axis is the lanes."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return builder.load(_row_pointer(context, builder, call, values), align=4)

    return Lanes(array.dtype)(array, row), lower


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """Set a row to a vector, or to a scalar in every lane."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> None:
        vector = _as_vector(context, builder, values[2], value, Lanes(array.dtype))
        builder.store(vector, _row_pointer(context, builder, call, values), align=4)

    return types.void(array, row, value), lower


@intrinsic
def spread(_: Any, scalar: Any) -> Any:
    """A float in every lane."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return _as_vector(context, builder, values[0], scalar, call.return_type)

    return Lanes(scalar)(scalar), lower


def _clamped(builder: Any, value: Any, low: Any, high: Any) -> Any:
    """Not-a-number gives `low`."""
    value = builder.select(builder.fcmp_ordered(">", value, low), value, low)
    return builder.select(builder.fcmp_ordered("<", value, high), value, high)


@intrinsic
def maximum(_: Any, first: Any, second: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values), *values)

    return first(first, first), lower


# logistic(x) = 1/2 + x P(x²) / Q(x²), a minimax fit; highest power first. It is within 1.5e-6 for |x| < 8.2,
# which for NMDA is −153 to +111 mV, and stays between 0 and 1 beyond.
_LOGISTIC_P = (24.5865695, 6795.4371, 231539.254)
_LOGISTIC_Q = (1.0, 1078.02294, 104356.319, 926167.319)


def _polynomial(builder: Any, coefficients: tuple[float, ...], x: Any) -> Any:
    value = ir.Constant(x.type, coefficients[0])
    for coefficient in coefficients[1:]:
        value = builder.fadd(
            builder.fmul(value, x, flags=_FUSE), ir.Constant(x.type, coefficient), flags=_FUSE
        )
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
def look_up(_: Any, tables: Any, table: Any, position: Any) -> Any:
    """For `tables[table, row, 4]` and a fractional row per lane: the fractions, then the four columns."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        array = context.make_array(tables)(context, builder, values[0])
        rows = builder.extract_value(array.shape, 1)
        last = _as_vector(context, builder, builder.sub(rows, rows.type(1)), types.intp, position)
        inside = _clamped(builder, values[2], ir.Constant(last.type, 0.0), last)
        whole = builder.fptosi(inside, ir.VectorType(_INDEX, WIDTH))
        fraction = builder.fsub(inside, builder.sitofp(whole, inside.type))
        quads = builder.bitcast(array.data, ir.VectorType(inside.type.element, 4).as_pointer())
        start = builder.gep(quads, [builder.mul(context.cast(builder, values[1], table, types.intp), rows)])
        found = [
            builder.load(builder.gep(start, [builder.extract_element(whole, _INDEX(lane))]), align=4)
            for lane in range(WIDTH)
        ]
        return context.make_tuple(builder, call.return_type, [fraction, *_transposed(builder, found)])

    return types.UniTuple(position, 5)(tables, table, position), lower


def _transposed(builder: Any, quads: list[Any]) -> list[Any]:
    """Four vectors from a quad per lane, by the shuffles that are cheap on every instruction set."""

    def joined(parts: list[Any]) -> Any:
        if len(parts) == 1:
            return parts[0]
        half = len(parts) // 2
        return _shuffle(builder, joined(parts[:half]), joined(parts[half:]), list(range(4 * len(parts))))

    def mixed(first: Any, second: Any, picks: tuple[int, int]) -> Any:
        pattern = (*picks, *(WIDTH + pick for pick in picks))
        return _shuffle(builder, first, second, [quad + p for quad in range(0, WIDTH, 4) for p in pattern])

    a, b, c, d = (joined(quads[offset::4]) for offset in range(4))
    halves = [(mixed(a, b, columns), mixed(c, d, columns)) for columns in ((0, 1), (2, 3))]
    return [mixed(*half, picks) for half in halves for picks in ((0, 2), (1, 3))]

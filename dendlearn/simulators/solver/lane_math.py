"""Functions of `Lanes`, in the same arithmetic as generated code's. A comparison gives 1 or 0 in each lane."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from dendlearn.simulators.codegen.vector_math import VectorMath
from dendlearn.simulators.solver.lanes import WIDTH, Lanes, Vector, as_vector
from dendlearn.support.compiling import inlined


def _typed(operation: str, *operands: Any) -> Any:
    lanes = next(one for one in operands if isinstance(one, Lanes))

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        vectors = (as_vector(context, builder, *one, lanes) for one in zip(values, call.args, strict=True))
        return VectorMath(builder, lanes.dtype.bitwidth).apply(operation, *vectors)

    return lanes(*operands), lower


exp = intrinsic(lambda _, x: _typed("exp", x))
expm1 = intrinsic(lambda _, x: _typed("expm1", x))
log = intrinsic(lambda _, x: _typed("log", x))
floor = intrinsic(lambda _, x: _typed("floor", x))
less = intrinsic(lambda _, x, y: _typed("less", x, y))
where = intrinsic(lambda _, condition, x, y: _typed("where", condition, x, y))


@inlined
def at_most(x: Vector, limit: Vector) -> Vector:
    """NaN gives the limit, here and in `at_least`."""
    return where(less(x, limit), x, limit)


@inlined
def at_least(x: Vector, limit: Vector) -> Vector:
    return where(less(limit, x), x, limit)


@intrinsic
def in_lane(_: Any, vector: Any, lane: Any) -> Any:
    return vector.dtype(vector, lane), lambda context, builder, call, values: builder.extract_element(*values)


@intrinsic
def any_lane(_: Any, vector: Any) -> Any:
    """Whether one is not 0."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        is_set = builder.fcmp_unordered("!=", values[0], ir.Constant(values[0].type, 0.0))
        return builder.icmp_signed("!=", builder.bitcast(is_set, ir.IntType(WIDTH)), ir.IntType(WIDTH)(0))

    return types.boolean(vector), lower

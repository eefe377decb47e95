"""The operations of terms on SIMD vectors, in LLVM's language. LLVM would call exp and log lane by lane."""

import math
from functools import lru_cache
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from dendlearn.simulators.solver.lanes import WIDTH

SHORT, LONG = ir.IntType(32), ir.IntType(64)

_LN2_HIGH = 0.693145751953125  # so short that its multiples are exact
_LN2_LOW = 1.4286068203094172e-06
_COMPARISONS = {"less": "<", "at_most": "<=", "equal": "=="}
_INSTRUCTIONS = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_INTRINSICS = {"abs": "fabs", "fused": "fmuladd"} | {one: one for one in ("sqrt", "sin", "cos", "floor")}
_LONG_FORMULAS = ("exp", "expm1", "log", "power")


@lru_cache(1024)
def _constant(vector: Any, digits: str) -> Any:
    """The same few are used all over, and are slow to make and to print."""
    return ir.Constant(vector, float(digits))


class VectorMath:
    def __init__(self, builder: Any, bits: int) -> None:
        self.builder, self._bits = builder, bits
        self.scalar = ir.FloatType() if bits == 32 else ir.DoubleType()
        self.vector, self._whole = ir.VectorType(self.scalar, WIDTH), ir.VectorType(ir.IntType(bits), WIDTH)
        self._mantissa, self._bias, self._largest_exponent = (
            (23, 127, 87.0) if bits == 32 else (52, 1023, 700.0)
        )

    def number(self, value: float) -> Any:
        is_too_large = self._bits == 32 and abs(value) > 3.4e38
        return _constant(self.vector, str(math.copysign(math.inf, value) if is_too_large else float(value)))

    def apply(self, operation: str, *operands: Any) -> Any:
        builder, x = self.builder, [self.number(one) if isinstance(one, float) else one for one in operands]
        if operation in _INSTRUCTIONS:
            return getattr(builder, _INSTRUCTIONS[operation])(*x)
        if operation in _COMPARISONS:
            return builder.uitofp(builder.fcmp_ordered(_COMPARISONS[operation], *x), self.vector)
        if operation in _INTRINSICS:
            name = f"llvm.{_INTRINSICS[operation]}.v{WIDTH}f{self._bits}"
            kind = ir.FunctionType(self.vector, [self.vector] * len(x))
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), x)
        if operation in _LONG_FORMULAS:
            return builder.call(self._function(operation, len(x)), x)
        return getattr(self, f"_{operation}")(*x)

    def _function(self, operation: str, arguments: int) -> Any:
        """Written once in a module. LLVM copies it into each place far sooner than Python would."""
        kind, name = (
            ir.FunctionType(self.vector, [self.vector] * arguments),
            f"lanes.{operation}.{self._bits}",
        )
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        if function.is_declaration:
            function.linkage, inside = "internal", ir.IRBuilder(function.append_basic_block())
            function.attributes.add("alwaysinline")
            inside.ret(getattr(VectorMath(inside, self._bits), f"_{operation}")(*function.args))
        return function

    def _choose(self, comparison: str, x: Any, bound: float, if_true: Any, otherwise: Any) -> Any:
        return self.apply("where", self.apply(comparison, x, bound), if_true, otherwise)

    def _where(self, condition: Any, if_true: Any, otherwise: Any) -> Any:
        return self.builder.select(
            self.builder.fcmp_unordered("!=", condition, self.number(0)), if_true, otherwise
        )

    def _rounding(self, x: Any) -> Any:
        return x if self._bits == 64 else self.number(0)

    def _negate(self, x: Any) -> Any:
        return self.builder.fneg(x)

    def fused(self, a: Any, b: Any, c: Any) -> Any:
        """a b + c. LLVM fuses nothing else, so the same terms round alike in every routine."""
        return self.apply("fused", a, b, c)

    def _polynomial(self, coefficients: list[float], x: Any) -> Any:
        """From the constant upwards, in pairs, which keeps the chain of waiting short."""
        parts: list[Any] = list(coefficients)
        while len(parts) > 1:
            pairs = [parts[k : k + 2] for k in range(0, len(parts), 2)]
            parts = [self.fused(pair[1], x, pair[0]) if len(pair) == 2 else pair[0] for pair in pairs]
            x = self.apply("multiply", x, x)
        return parts[0]

    def _exponential(self, x: Any) -> tuple[Any, Any]:
        """A power of two and a rest, so that exp(x) is power × (1 + rest)."""
        limit = self._largest_exponent
        x = self._choose("less", x, -limit, -limit, self._choose("less", self._negate(x), -limit, limit, x))
        # Adding this number rounds to a whole one, and leaves that in the lowest bits, with the exponent's bias.
        shift = 1.5 * 2.0**self._mantissa + self._bias
        shifted = self.fused(x, 1 / math.log(2), shift)
        count = self.apply("subtract", shifted, shift)
        small = self.fused(count, -_LN2_LOW, self.fused(count, -_LN2_HIGH, x))
        series = [1 / math.factorial(k) for k in range(1, 8 if self._bits == 32 else 14)]
        bits = self.builder.shl(
            self.builder.bitcast(shifted, self._whole), ir.Constant(self._whole, self._mantissa)
        )
        return self.builder.bitcast(bits, self.vector), self.apply(
            "multiply", small, self._polynomial(series, small)
        )

    def _exp(self, x: Any) -> Any:
        power, rest = self._exponential(x)
        return self.fused(power, rest, power)

    def _expm1(self, x: Any) -> Any:
        power, rest = self._exponential(x)
        return self.fused(power, rest, self.apply("subtract", power, 1.0))

    def _log(self, x: Any) -> Any:
        builder, places = self.builder, ir.Constant(self._whole, self._mantissa)
        bits = builder.bitcast(x, self._whole)
        count = builder.ashr(
            builder.sub(bits, builder.bitcast(self.number(math.sqrt(0.5)), self._whole)), places
        )
        near_one = builder.bitcast(builder.sub(bits, builder.shl(count, places)), self.vector)
        ratio = self.apply("divide", self.apply("subtract", near_one, 1.0), self.apply("add", near_one, 1.0))
        series = [2 / k for k in range(1, 10 if self._bits == 32 else 22, 2)]
        rest = self.apply("multiply", ratio, self._polynomial(series, self.apply("multiply", ratio, ratio)))
        narrow = builder.trunc(count, ir.VectorType(SHORT, WIDTH))
        result = self.fused(builder.sitofp(narrow, self.vector), math.log(2), rest)
        return self._choose(
            "less", self._negate(x), 0.0, result, self._choose("equal", x, 0.0, -math.inf, math.nan)
        )

    def _power(self, x: Any, y: Any) -> Any:
        size = self._exp(self.apply("multiply", y, self._log(self.apply("abs", x))))
        half = self.apply("multiply", y, 0.5)
        odd = self.apply("subtract", half, self.apply("floor", half))
        sign = self._choose("equal", odd, 0.0, 1.0, self._choose("equal", odd, 0.5, -1.0, math.nan))
        return self._choose(
            "equal", y, 0.0, 1.0, self._choose("less", x, 0.0, self.apply("multiply", sign, size), size)
        )

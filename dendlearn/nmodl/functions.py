"""NMODL's operators and built-in functions, as terms."""

import math
from collections.abc import Callable
from functools import partial

from dendlearn.nmodl.terms import Value, apply, divide, where
from dendlearn.nmodl.units import FARADAY, GAS_CONSTANT, ZERO_CELSIUS

OPERATORS: dict[str, Callable[[Value, Value], Value]] = {
    "+": partial(apply, "add"),
    "-": partial(apply, "subtract"),
    "*": partial(apply, "multiply"),
    "/": divide,
    "^": partial(apply, "power"),
    "<": partial(apply, "less"),
    "<=": partial(apply, "at_most"),
    ">": lambda a, b: apply("less", b, a),
    ">=": lambda a, b: apply("at_most", b, a),
    "==": partial(apply, "equal"),
    "!=": lambda a, b: negation(apply("equal", a, b)),
    "&&": lambda a, b: negation(negation(where(a, b, 0.0))),
    "||": lambda a, b: negation(negation(where(a, 1.0, b))),
}


def negation(x: Value) -> Value:
    return apply("equal", x, 0.0)


def _tanh(x: Value) -> Value:
    return divide(apply("expm1", 2.0 * x), apply("expm1", 2.0 * x) + 2.0)


def _remainder(a: Value, b: Value) -> Value:
    whole = apply("floor", apply("abs", divide(a, b)))
    return a - where(apply("less", a, 0.0), -whole, whole) * apply("abs", b)


# Each with its number of arguments.
FUNCTIONS: dict[str, tuple[int, Callable[..., Value]]] = {
    **{name: (1, partial(apply, name)) for name in ("exp", "log", "sqrt", "sin", "cos", "floor")},
    "fabs": (1, partial(apply, "abs")),
    "ceil": (1, lambda x: -apply("floor", -x)),
    "log10": (1, lambda x: divide(apply("log", x), math.log(10))),
    "tan": (1, lambda x: divide(apply("sin", x), apply("cos", x))),
    "sinh": (1, lambda x: 0.5 * (apply("expm1", x) - apply("expm1", -x))),
    "cosh": (1, lambda x: 0.5 * (apply("exp", x) + apply("exp", -x))),
    "tanh": (1, _tanh),
    "pow": (2, partial(apply, "power")),
    "fmod": (2, _remainder),
    "at_time": (1, lambda _: 0.0),  # a hint for variable steps
}
RANDOM_FUNCTIONS = (
    "scop_random",
    "normrand",
    "exprand",
    "poisrand",
    "unirand",
    "set_seed",
    "nrn_random_pick",
)


def _thermal_voltage(celsius: Value) -> Value:
    return divide(1000 * GAS_CONSTANT * (celsius + ZERO_CELSIUS), FARADAY)


def nernst(inside: Value, outside: Value, charge: float, celsius: Value) -> Value:
    """E = RT/zF ln(outside / inside) in mV, with NEURON's answers for concentrations that are not positive."""
    if not charge:
        return 0.0
    reversal = divide(_thermal_voltage(celsius), charge) * apply("log", divide(outside, inside))
    return where(apply("at_most", inside, 0.0), 1e6, where(apply("at_most", outside, 0.0), -1e6, reversal))


def ghk(celsius: Value, v: Value, inside: Value, outside: Value, charge: Value) -> Value:
    """The Goldman-Hodgkin-Katz current in mA/cm², through a permeability of 1 cm/s.

    I = zF (inside B(−u) − outside B(u)), where u = zFv/RT and B(u) = u / (exp(u) − 1).
    """

    def bernoulli(x: Value) -> Value:
        return where(apply("less", apply("abs", x), 1e-4), 1.0 - 0.5 * x, divide(x, apply("expm1", x)))

    u = divide(charge * v, _thermal_voltage(celsius))
    return 0.001 * FARADAY * charge * (inside * bernoulli(-u) - outside * bernoulli(u))

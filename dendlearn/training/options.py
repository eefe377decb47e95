"""The options of training. `train`'s keywords, the flags, a study's keys and the stored settings follow from here.

The command line imports this before it parses anything, so it must not import NumPy or pydantic.
"""

import functools
import inspect
import re
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from inspect import Parameter
from typing import Annotated, Any, TypeVar, get_type_hints

from dendlearn.simulators.names import BACKENDS, TOLERANCE, Method, Tolerance
from dendlearn.support.arguments import OneOf, Seed, Within, validated

SINGLE, PER_CLASS = "single", "per-class"  # the decoders of a recording

Value = TypeVar("Value")


def option(default: Value, metavar: str, description: str, in_python: str = "") -> Value:
    """`description` is the flag's help. A docstring has that, followed by `in_python`."""
    return field(default=default, metadata={"metavar": metavar, "help": description, "in_python": in_python})


@validated
@dataclass(frozen=True, kw_only=True)
class Training:
    """A stored run that lacks an option is read as having had its default."""

    rule: str = option(
        "kernel",
        "NAME",
        "The plasticity rule, such as kernel (the published one) or gradient. 'dendlearn rules' lists all.",
    )
    replicates: Annotated[int, Within(1, 10_000)] = option(
        10, "N", "How many neurons to train, each with its own initial weights and trials."
    )
    epochs: Annotated[int, Within(0, 1_000_000)] = option(
        1000, "N", "The most passes over the patterns that a replicate is given."
    )
    test_trials: Annotated[int, Within(1, 1000)] = option(
        20, "N", "How many fresh trials of each pattern the trained cell is tested on."
    )
    seed: Seed = option(0, "N", "The seed of all random numbers.")  # noqa: RUF009 (a Seed is an int)
    backend: Annotated[str, OneOf(BACKENDS)] = option(
        "numba",
        "numba|neuron",
        "The simulator: dendlearn's own, or the slower NEURON.",
        'It is "numba" or "neuron".',
    )
    method: Method | None = option(  # noqa: RUF009 (a Method is a str)
        None,
        "adaptive|reference",
        "How the cell is integrated in training. The default is adaptive, and a stored run keeps its own. Testing "
        "always uses reference, which is NEURON's fixed step.",
        'Give "adaptive" or "reference". `run.settings["training"]["method"]` says which was used.',
    )
    tolerance: Tolerance = option(  # noqa: RUF009 (a Tolerance is a float)
        TOLERANCE, "MV", "The error that the adaptive method allows in one step, in mV."
    )
    presentation: Annotated[float, Within(1000, 60_000, "ms")] = option(
        4000.0, "MS", "How long the online rule is shown each pattern, in ms."
    )
    learning_factor: Annotated[float, Within(0, 1000)] = option(
        1.0, "FACTOR", "Multiplies the rule's learning rate.", "It applies to the steps of your own rule too."
    )
    teaching_factor: Annotated[float, Within(0, 1000)] | None = option(
        None,
        "FACTOR",
        "Multiplies the teaching current, with which a built-in rule helps the soma to fire. The default is 1, "
        "and more for a cell whose input resistance is lower than that of the paper's cell.",
        "That cell's current is 0.1 nA.",
    )


def with_options(kind: Any) -> Callable[[Value], Value]:
    """Spell out a function's `**options` as the fields of `kind`, before `workers` in its signature and docstring."""
    return functools.partial(_spelled_out, kind)


def _spelled_out(kind: Any, function: Any) -> Any:
    signature, types = inspect.signature(function), get_type_hints(kind, include_extras=True)
    options = [one for one in fields(kind) if one.name not in signature.parameters]
    *parameters, _ = signature.parameters.values()
    at = list(signature.parameters).index("workers")
    parameters[at:at] = (
        Parameter(one.name, Parameter.KEYWORD_ONLY, default=one.default, annotation=types[one.name])
        for one in options
    )

    @functools.wraps(function)
    def call(*positional: Any, **named: Any) -> Any:
        if unknown := named.keys() - {one.name for one in parameters}:
            raise TypeError(f"{function.__name__}() got an unexpected keyword argument {min(unknown)!r}")
        return function(*positional, **named)

    def with_entries(workers: re.Match[str]) -> str:
        entries = (f"{one.name}: {one.metadata['help']} {one.metadata['in_python']}" for one in options)
        wrapper = textwrap.TextWrapper(116, workers[1], workers[1] + "    ")
        return "\n".join([*map(wrapper.fill, entries), workers[0]])

    vars(call)["__signature__"] = signature.replace(parameters=parameters)
    call.__doc__ = re.sub(r"(?m)^( +)workers:", with_entries, function.__doc__ or "")
    return call

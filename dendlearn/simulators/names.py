"""The names of simulators and methods, apart from them, so that the command line can start without them."""

from typing import Annotated, TypeVar, cast

from dendlearn.support.arguments import OneOf, Within

BACKENDS = ("numba", "neuron")
METHODS = ("adaptive", "reference")
FAST = "fast"  # another name for "adaptive"
TOLERANCE = 1e-3  # mV

Backend = Annotated[str, OneOf(BACKENDS)]
Method = Annotated[str, OneOf(METHODS, also=(FAST,))]
Precision = Annotated[str, OneOf(("float32", "float64"))]
Tolerance = Annotated[float, Within(1e-8, 0.01, "mV")]

Name = TypeVar("Name", bound=str | None)


def method_named(name: Name) -> Name:
    return cast(Name, "adaptive") if name == FAST else name

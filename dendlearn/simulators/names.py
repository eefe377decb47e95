"""The names of simulators and methods, apart from them, so that the command line can start without them."""

from typing import Annotated

from dendlearn.support.arguments import OneOf

BACKENDS = ("numba", "neuron")
METHODS = ("fast", "reference")

Backend = Annotated[str, OneOf(BACKENDS)]
Method = Annotated[str, OneOf(METHODS)]
Precision = Annotated[str, OneOf(("float32", "float64"))]

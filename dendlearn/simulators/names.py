"""The names of simulators and methods, apart from them, so that the command line can start without them."""

from typing import Annotated

from dendlearn.support.arguments import OneOf
from dendlearn.support.errors import require_choice

BACKENDS = ("numba", "neuron")
METHODS = ("fast", "reference")

Backend = Annotated[str, OneOf(BACKENDS)]
Method = Annotated[str, OneOf(METHODS)]
Precision = Annotated[str, OneOf(("float32", "float64"))]


def require_method(name: str, value: object) -> None:
    """None leaves the choice open."""
    if value is not None:
        require_choice(name, value, METHODS)

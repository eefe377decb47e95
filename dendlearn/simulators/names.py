"""The names of simulators and methods, apart from them, so that the command line can start without them."""

from dendlearn.support.errors import require_choice

BACKENDS = ("numba", "neuron")
METHODS = ("fast", "reference")


def require_method(name: str, value: object) -> None:
    """None leaves the choice open."""
    if value is not None:
        require_choice(name, value, METHODS)

"""The names of simulators and methods, apart from them, so that the command line can start without them."""

BACKENDS = ("numba", "neuron")
METHODS = ("fast", "reference")

"""dendlearn teaches biophysically detailed neurons. Units are ms, mV, nS, nA, µm and Hz throughout.

The names that `dir(dendlearn)` lists are public; the packages below are not.
"""

import lazy_loader

# Each is imported on first use, so that `dendlearn --help` does not wait for NumPy and Numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

"""Choosing a simulator by name."""

from typing import Any

import numpy as np

from dendlearn.cell.cell import Cell
from dendlearn.simulators.protocol import Simulator
from dendlearn.support.errors import require_choice

BACKENDS = ("numba",)
_PRECISIONS: dict[str, type[np.floating[Any]]] = {"float32": np.float32, "float64": np.float64}


def real_type(precision: str) -> type[np.floating[Any]]:
    require_choice("precision", precision, _PRECISIONS)
    return _PRECISIONS[precision]


def open_simulator(cell: Cell, backend: str = "numba", precision: str = "float32") -> Simulator:
    require_choice("backend", backend, BACKENDS)
    from dendlearn.simulators.numba.gradients import AdjointSimulator

    return AdjointSimulator(cell, real_type(precision))


def lane_count(backend: str) -> int:
    """How many trials a simulator runs for the price of one."""
    require_choice("backend", backend, BACKENDS)
    from dendlearn.simulators.numba.lanes import WIDTH

    return WIDTH

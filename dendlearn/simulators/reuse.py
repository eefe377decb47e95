"""Keeping a worker's simulator from one piece of work to the next."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from types import SimpleNamespace

from dendlearn.cell.cell import Cell, dynamics_key, measured_biophysics
from dendlearn.simulators.backends import open_simulator
from dendlearn.simulators.protocol import Simulator
from dendlearn.simulators.schemes import Scheme
from dendlearn.simulators.settings import Settings

# NEURON has one model per process, so the threads of a cluster's worker take turns with it.
_KEPT = {"numba": threading.local(), "neuron": SimpleNamespace()}
_NEURON_TURN = threading.Lock()


def simulator_key(cell: Cell, backend: str) -> str:
    """In Numba, the magnesium block is a property of each lane."""
    return f"{backend} {dynamics_key(cell)} {backend == 'neuron' and cell.model == 'passive'}"


@contextmanager
def worker_simulator(cell: Cell, backend: str, scheme: Scheme) -> Iterator[Simulator]:
    """A simulator for any cell with this one's key. Trials must say whether they are passive."""
    kept, key = vars(_KEPT[backend]).setdefault("simulators", {}), simulator_key(cell, backend)
    with _NEURON_TURN if backend == "neuron" else nullcontext():
        if (key, scheme) not in kept:
            for other in [one for one in kept if one[0] != key]:
                kept.pop(other).close()
            if backend == "numba":
                cell = Cell(cell.morphology, synapses=cell.synapses, biophysics=measured_biophysics(cell))
            kept[key, scheme] = open_simulator(cell, Settings(backend, scheme=scheme))
        yield kept[key, scheme]

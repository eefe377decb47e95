"""Choosing a simulator by name, and the workers that it runs on."""

import contextlib
import tempfile
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from dendlearn.cell.cell import Cell
from dendlearn.simulators.names import BACKENDS
from dendlearn.simulators.protocol import Simulator
from dendlearn.simulators.schemes import REFERENCE, Scheme
from dendlearn.simulators.settings import DEFAULTS, Settings
from dendlearn.support.cluster import Scheduler, cluster_workers
from dendlearn.support.errors import require_choice
from dendlearn.support.workers import Workers, process_workers, worker_count

if TYPE_CHECKING:
    from dendlearn.simulators.solver.readouts import RespondingSimulator

_PRECISIONS: dict[str, type[np.floating[Any]]] = {"float32": np.float32, "float64": np.float64}


def real_type(precision: str) -> type[np.floating[Any]]:
    require_choice("precision", precision, _PRECISIONS)
    return _PRECISIONS[precision]


def open_simulator(
    cell: Cell, settings: Settings | str = DEFAULTS, precision: str = "float32", scheme: Scheme = REFERENCE
) -> Simulator:
    if isinstance(settings, str):
        settings = Settings(settings, precision, scheme)
    elif settings is DEFAULTS:
        settings = Settings("numba", precision, scheme)
    simulator: Any = _open(cell, settings.backend, settings.precision, settings.scheme)
    simulator.settings = settings
    return simulator


def open_solver(cell: Cell, settings: Settings = DEFAULTS) -> "RespondingSimulator":
    """The Numba simulator, which also has gradients."""
    return cast("RespondingSimulator", open_simulator(cell, settings))


def _open(cell: Cell, backend: str, precision: str, scheme: Scheme) -> Simulator:
    require_choice("backend", backend, BACKENDS)
    dtype = real_type(precision)
    if backend == "neuron":
        from dendlearn.simulators.neuron.simulator import NeuronSimulator

        return NeuronSimulator(cell)
    from dendlearn.simulators.solver.readouts import RespondingSimulator

    return RespondingSimulator(cell, dtype, scheme=scheme)


def lane_count(backend: str) -> int:
    """How many trials a simulator runs for the price of one."""
    require_choice("backend", backend, BACKENDS)
    if backend == "neuron":
        return 1
    from dendlearn.simulators.solver.lanes import WIDTH

    return WIDTH


@contextlib.contextmanager
def open_workers(
    backend: str, workers: int | None, mechanisms: Iterable[dict[str, str]] = (), scheduler: Scheduler = None
) -> Iterator[Workers]:
    """Threads for Numba, which releases the GIL; processes for NEURON, which has one model per process."""
    count = worker_count(workers)
    if scheduler is not None:
        with cluster_workers(scheduler) as cluster:
            yield cluster
        return
    if backend != "neuron":
        with ThreadPoolExecutor(count) as threads:
            yield Workers(threads, lambda: count)
        return

    from dendlearn.simulators.neuron.mechanisms import built

    for sources in mechanisms:  # here, so that the processes do not each compile them
        built(sources)
    hint = "Check that 'python -c \"import neuron\"' works."
    with process_workers(count, f"A NEURON process died. {hint}", _start_neuron) as processes:
        yield processes


def _start_neuron() -> None:
    from dendlearn.simulators.neuron.mechanisms import import_neuron

    # On import NEURON loads the x86_64/ of the working folder, which may hold anything.
    with tempfile.TemporaryDirectory() as empty, contextlib.chdir(empty):
        import_neuron()

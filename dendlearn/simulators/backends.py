"""Choosing a simulator by name, and the workers that it runs on."""

import contextlib
import tempfile
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

from dendlearn.cell.cell import Cell
from dendlearn.simulators.names import BACKENDS
from dendlearn.simulators.protocol import Simulator
from dendlearn.simulators.settings import DEFAULTS, Settings
from dendlearn.support.cluster import Scheduler, cluster_workers
from dendlearn.support.errors import require_choice
from dendlearn.support.workers import Workers, process_workers, worker_count

if TYPE_CHECKING:
    from dendlearn.simulators.solver.simulator import NumbaSimulator


def open_simulator(cell: Cell, settings: Settings = DEFAULTS) -> Simulator:
    if settings.backend == "neuron":
        from dendlearn.simulators.neuron.simulator import NeuronSimulator

        return NeuronSimulator(cell, settings)
    return open_solver(cell, settings)


def open_solver(cell: Cell, settings: Settings = DEFAULTS) -> "NumbaSimulator":
    """The simulator that also has gradients."""
    from dendlearn.simulators.solver.simulator import NumbaSimulator

    return NumbaSimulator(cell, settings)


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

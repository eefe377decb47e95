"""Forward and backward passes over any number of trials, a lane's worth at a time, on threads."""

import threading
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from dendlearn.cell.cell import Cell
from dendlearn.simulators.backends import lane_count, real_type
from dendlearn.simulators.protocol import Sites, Trial
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.workers import worker_count

if TYPE_CHECKING:
    from dendlearn.simulators.solver.tuned import Batch, Gradients, TunedSimulator

Item = TypeVar("Item")
Result = TypeVar("Result")

NO_ELECTRODES = np.zeros(0, np.int64)


def gradient_precision(has_parameters: bool, block_spikes: bool) -> str:
    """The default. Through spikes, an input that changes by float32's last digit can move a gradient by 1%."""
    return "float32" if block_spikes and not has_parameters else "float64"


class Passes:
    """`names` are the parameters to differentiate by. Those that a trial changes differ by lane."""

    def __init__(
        self,
        cell: Cell,
        trials: Sequence[Trial],
        sites: Sites,
        names: Collection[str],
        block_spikes: bool,
        precision: str,
        workers: int | None,
    ) -> None:
        from dendlearn.simulators.solver.tuned import TunedSimulator
        from dendlearn.simulators.solver.tuning import Tuning

        by_lane = frozenset(name for trial in trials for name in trial.parameters or ())
        tuning = Tuning(by_lane, frozenset(names), is_through_spikes=not block_spikes)
        lanes, dtype = lane_count("numba"), real_type(precision)
        self._parts = [trials[first : first + lanes] for first in range(0, len(trials), lanes)]
        count = min(cores := worker_count(workers), len(self._parts))
        self._simulators = [
            TunedSimulator(cell, dtype, sites, tuning, block_spikes, min(2, cores // count))
            for _ in range(count)
        ]

    def traces(self) -> Floats:
        """As `[trial, site, sample]`."""
        return np.concatenate(self._map(lambda simulator, part: simulator.forward(part).traces, self._parts))

    def forward(self) -> list["Batch"]:
        return self._forward(self._parts)

    def backward(self, batches: Sequence["Batch"], seeds: Floats, electrodes: Integers) -> "Gradients":
        """`seeds` has a row for each trial of the batches."""
        rows = np.split(seeds, np.cumsum([len(batch.trials) for batch in batches])[:-1])
        pairs = list(zip(batches, rows, strict=True))
        return _joined(
            self._map(lambda simulator, pair: simulator.backward(pair[0], pair[1], electrodes), pairs)
        )

    def gradients(self, seeds: Callable[[Floats, int], Floats]) -> "Gradients":
        """`seeds` gets each trial's traces and number, in order and on this thread. Few checkpoints are kept."""
        found, done, at_once = [], 0, len(self._simulators)
        for first in range(0, len(self._parts), at_once):
            batches = self._forward(self._parts[first : first + at_once])
            traces = [trace for batch in batches for trace in batch.traces]
            rows = np.array([seeds(trace, number) for number, trace in enumerate(traces, done)])
            found.append(self.backward(batches, rows, NO_ELECTRODES))
            done += len(traces)
        return _joined(found)

    def _forward(self, parts: Sequence[Sequence[Trial]]) -> list["Batch"]:
        return self._map(lambda simulator, part: simulator.forward(part), parts)

    def _map(self, work: Callable[["TunedSimulator", Item], Result], items: Sequence[Item]) -> list[Result]:
        if len(self._simulators) == 1:
            return [work(self._simulators[0], item) for item in items]
        idle, own = list(self._simulators), threading.local()

        def take_a_simulator() -> None:
            own.simulator = idle.pop()

        with ThreadPoolExecutor(len(idle), initializer=take_a_simulator) as threads:
            return list(threads.map(lambda item: work(own.simulator, item), items))


def _joined(parts: Sequence["Gradients"]) -> "Gradients":
    return parts[0]._replace(
        weights=np.concatenate([one.weights for one in parts]),
        currents=np.concatenate([one.currents for one in parts]),
        parameters={
            name: np.concatenate([one.parameters[name] for one in parts]) for name in parts[0].parameters
        },
    )

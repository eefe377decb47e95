"""Playing a recording's trials to neurons that differ only in their weights."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dendlearn.cell.cell import Cell
from dendlearn.inputs.recordings.recording import Recording, spikes_of
from dendlearn.inputs.tasks.recorded_task import Wiring
from dendlearn.morphology.tree import SOMA
from dendlearn.simulators.protocol import Readout, Trial
from dendlearn.simulators.reuse import worker_simulator
from dendlearn.simulators.schemes import REFERENCE, Scheme
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.turns import taking_turns
from dendlearn.support.workers import Workers, ordered_map
from dendlearn.training.decoding.class_neurons import ReadOut

_BATCH = 16  # trials in one piece of work, which fill the widest lanes

Setting = tuple[Floats, ReadOut]  # a neuron's weights, and how it is read


@dataclass(frozen=True, eq=False)
class WiredCell:
    """Each method runs one batch of trials side by side, and gives a row for each."""

    cell: Cell
    wiring: Wiring
    scheme: Scheme = REFERENCE

    def trials(self, batch: Recording, weights: Floats, read_out: ReadOut) -> list[Trial]:
        trials, duration = [], read_out.duration
        for number in range(len(batch)):
            unit, time = spikes_of(batch, number)
            heard = slice(*time.searchsorted((read_out.start, read_out.start + duration)))
            events = self.wiring.deliver(unit[heard], time[heard] - read_out.start)
            trials.append(Trial(*events, weights, duration, passive=self.cell.model == "passive"))
        return trials

    def somata(self, batch: Recording, weights: Floats, read_out: ReadOut) -> Floats:
        """In mV, with spiking blocked."""
        with self._simulator() as simulator:
            trials = self.trials(batch, weights, read_out)
            return np.asarray(simulator.record(trials, np.array([SOMA]), block_spikes=True)[:, 0])

    def scores(self, batch: Recording, weights: Floats, read_out: ReadOut) -> Floats:
        """The score and the peak."""
        somata = self.somata(batch, weights, read_out)
        return np.column_stack((read_out.score(somata, self.cell.biophysics.dt)[0], somata.max(axis=1)))

    def slopes(self, batch: Recording, weights: Floats, read_out: ReadOut) -> Floats:
        """The score, and then its derivative by the logarithm of each weight."""
        found = np.empty((len(batch), 1 + len(weights)), np.float32)

        def seeds(runs: Integers, somata: Floats) -> Floats:
            found[runs, 0], derivative = read_out.score(somata, self.cell.biophysics.dt)
            return derivative

        with self._simulator() as simulator:
            found[:, 1:] = weights * simulator.weight_gradients(self.trials(batch, weights, read_out), seeds)
        return found

    def spikes(self, batch: Recording, weights: Floats, read_out: ReadOut) -> Floats:
        """The number that count, and the time of the very first or NaN."""
        with self._simulator() as simulator:
            responses = simulator.respond(self.trials(batch, weights, read_out), 0.0, Readout())
            trains = [response.spike_times for response in responses]
        return np.array([(read_out.count(one), read_out.start + min(one, default=np.nan)) for one in trains])

    def _simulator(self) -> Any:
        return worker_simulator(self.cell, "numba", self.scheme)


Measure = Callable[[Recording, Floats, ReadOut], Floats]


def measure_all(measure: Measure, recording: Recording, settings: Sequence[Setting], pool: Workers) -> Floats:
    """As `[setting, trial, what is measured]`."""
    places = [
        (number, slice(first, first + _BATCH))
        for number in range(len(settings))
        for first in range(0, len(recording), _BATCH)
    ]
    work = ((recording[trials], *settings[number]) for number, trials in places)
    found = None
    for place, rows in zip(places, ordered_map(partial(_in_turn, measure), work, pool), strict=True):
        if found is None:
            found = np.empty((len(settings), len(recording), rows.shape[1]), rows.dtype)
        found[place] = rows
    assert found is not None
    return found


def _in_turn(measure: Measure, work: tuple[Recording, Floats, ReadOut]) -> Floats:
    with taking_turns():
        return measure(*work)

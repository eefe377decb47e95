"""Running trials in pieces, so that currents and weights can change on the way."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.simulators.protocol import UPSWING, Trial
from dendlearn.simulators.solver.inputs import Events, Runs
from dendlearn.simulators.solver.integrator import Integrator
from dendlearn.simulators.solver.readouts import every_spike, reported_spikes
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.compiling import compiled
from dendlearn.support.steps import nearest_step


class Crossings(NamedTuple):
    """Somatic spikes, trial by trial in their order."""

    trial: Integers
    time: Floats
    voltages: Floats  # each synapse's mV at the credited time, as [spike, synapse]


class Stepper:
    """Every piece of a trial but its last must be as long as a spike's upswing."""

    weights: Floats  # [trial, synapse]. A change applies to the presynaptic spikes that are still to come

    def __init__(self, integrator: Integrator, trials: Sequence[Trial]) -> None:
        self._integrator, self._batch = integrator, integrator.prepare(trials)
        self._step, runs = np.zeros(len(trials), np.int64), self._batch.runs
        self._states = np.broadcast_to(runs.initial, (len(trials), integrator.layout.size)).copy()
        # How each trial's last piece began.
        self._before = {"first_step": self._step, "initial": self._states, "current": runs.current}
        self._before = {name: array.copy() for name, array in self._before.items()}
        self.weights, events = np.array([trial.weights for trial in trials], float), self._batch.inputs.events
        spans = zip(trials, runs.first_event, runs.end_event, strict=True)
        self._synapse = np.concatenate(
            [one.synapse[events.spike[a:b]] for one, a, b in spans], dtype=np.int64
        )
        self._due = runs.first_event.copy()  # each trial's first event that has not been delivered

    def advance(self, trials: Integers, until: ArrayLike, currents: ArrayLike) -> Crossings:
        integrator, end = self._integrator, nearest_step(until, self._integrator.dt)
        self._batch.runs.current[trials] = 1000 * np.array(currents)
        piece = self._batch.between(trials, self._step[trials], end, self._states[trials])
        weigh_events(piece.runs, piece.inputs.events, self._synapse, self.weights, self._due)
        detection, ends = every_spike(integrator, piece, integrator.steps(UPSWING), keep_states=True)
        run, spike = reported_spikes(detection)
        crossing = detection.step[run, spike]
        local: Floats = np.zeros((0, len(integrator.cell.synapses)))
        if len(run):
            local = self._credited_voltages(trials[run], crossing, detection.state[run, spike])
        for name, before in self._before.items():
            before[trials] = getattr(piece.runs, name)
        self._step[trials], self._states[trials] = end, ends.state
        return Crossings(trials[run], crossing * integrator.dt, local)

    def _credited_voltages(self, trial: Integers, crossing: Integers, checkpoints: Floats) -> Floats:
        integrator, start = self._integrator, self._step[trial]
        credited = np.maximum(crossing - integrator.steps(UPSWING), 0)
        first = credited - (credited - start) % integrator.layout.block_steps
        rerun = self._batch.between(trial, first, credited, checkpoints)
        if (early := credited < start).any():
            for name, before in self._before.items():
                getattr(rerun.runs, name)[early] = before[trial[early]]
        return integrator.layout.synapse_voltages(integrator.run(rerun, keep_states=True).state).astype(float)


@compiled
def weigh_events(runs: Runs, events: Events, synapse: Integers, weights: Floats, due: Integers) -> None:
    """Give the events of these runs' steps their present weights."""
    for run in range(len(runs.trial)):
        trial = runs.trial[run]
        for event in range(due[trial], runs.end_event[run]):
            if events.step[event] > runs.last_step[run]:
                break
            events.weight[event] = weights[trial, synapse[event]]
            due[trial] += events.step[event] < runs.last_step[run]

"""Running trials in pieces, so that currents and weights can change on the way."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from dendlearn.simulators.protocol import UPSWING, Response, Trial
from dendlearn.simulators.solver.integrator import Integrator
from dendlearn.simulators.solver.readouts import every_spike, reported_spikes
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.steps import nearest_step


class Stepper:
    """Every piece of a trial but its last must be as long as a spike's upswing."""

    def __init__(self, integrator: Integrator, trials: Sequence[Trial]) -> None:
        self._integrator, self._batch = integrator, integrator.prepare(trials)
        self._step, runs = np.zeros(len(trials), np.int64), self._batch.runs
        self._states = np.broadcast_to(runs.initial, (len(trials), integrator.layout.size)).copy()
        # How each trial's last piece began.
        self._before = {"first_step": self._step, "initial": self._states, "current": runs.current}
        self._before = {name: array.copy() for name, array in self._before.items()}

    def set_weights(self, trial: int, weights: Floats) -> None:
        """For the presynaptic spikes still to come."""
        events, runs = self._batch.inputs.events, self._batch.runs
        first, end = runs.first_event[trial], runs.end_event[trial]
        first += events.step[first:end].searchsorted(self._step[trial])
        events.weight[first:end] = weights[self._batch.trials[trial].synapse[events.spike[first:end]]]

    def advance(self, trials: Integers, until: Sequence[float], currents: Sequence[float]) -> list[Response]:
        """Each trial's somatic spikes on the way, with every synapse's mV at their credited times."""
        integrator, end = self._integrator, nearest_step(until, self._integrator.dt)
        self._batch.runs.current[trials] = 1000 * np.array(currents)
        piece = self._batch.between(trials, self._step[trials], end, self._states[trials])
        detection, ends = every_spike(integrator, piece, integrator.steps(UPSWING), keep_states=True)
        run, spike = reported_spikes(detection)
        crossing = detection.step[run, spike]
        local: Floats = np.zeros((0, len(integrator.cell.synapses)))
        if len(run):
            local = self._credited_voltages(trials[run], crossing, detection.state[run, spike])
        for name, before in self._before.items():
            before[trials] = getattr(piece.runs, name)
        self._step[trials], self._states[trials] = end, ends.state
        times, edges = crossing * integrator.dt, [0, *np.cumsum(detection.reported).tolist()]
        return [Response(times[first:stop], local[first:stop]) for first, stop in pairwise(edges)]

    def _credited_voltages(self, trial: Integers, crossing: Integers, checkpoints: Floats) -> Floats:
        integrator, start = self._integrator, self._step[trial]
        credited = np.maximum(crossing - integrator.steps(UPSWING), 0)
        first = credited - (credited - start) % integrator.layout.block_steps
        rerun = self._batch.between(trial, first, credited, checkpoints)
        if (early := credited < start).any():
            for name, before in self._before.items():
                getattr(rerun.runs, name)[early] = before[trial[early]]
        return integrator.layout.synapse_voltages(integrator.run(rerun, keep_states=True).state).astype(float)

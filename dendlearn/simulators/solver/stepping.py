"""Running trials a stretch at a time, so that currents and weights can change on the way."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from dendlearn.simulators.protocol import UPSWING, Response, Trial
from dendlearn.simulators.solver.simulator import NumbaSimulator, reported_spikes
from dendlearn.simulators.solver.workspace import prepare_inputs
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.steps import nearest_step


class Stepper:
    """Every stretch of a trial but its last must be as long as a spike's upswing."""

    def __init__(self, simulator: NumbaSimulator, trials: Sequence[Trial]) -> None:
        self._simulator, self._inputs = simulator, prepare_inputs(simulator.layout, trials)
        self._synapses = [trial.synapse for trial in trials]
        self._step = np.zeros(len(trials), np.int64)
        self._states = np.tile(simulator.start(self._inputs), (len(trials), 1))
        self._no_voltages: Floats = np.zeros((0, len(simulator.cell.synapses)))
        # How each trial's last stretch began.
        self._before = {"first_step": self._step, "initial": self._states, "current": self._inputs.current}
        self._before = {name: array.copy() for name, array in self._before.items()}

    def set_weights(self, trial: int, weights: Floats) -> None:
        """For the presynaptic spikes still to come."""
        events, (first, end) = self._inputs.events, self._inputs.first_event[trial : trial + 2]
        first += events.step[first:end].searchsorted(self._step[trial])
        events.weight[first:end] = weights[self._synapses[trial][events.spike[first:end]]]

    def advance(self, trials: Integers, until: Sequence[float], currents: Sequence[float]) -> list[Response]:
        """Each trial's somatic spikes on the way, with every synapse's mV at their credited times."""
        simulator, inputs = self._simulator, self._inputs
        start, end = self._step[trials], nearest_step(until, simulator.dt)
        inputs.current[trials] = 1000 * np.array(currents)
        runs = simulator.plan(inputs, trials, start, end, self._states[trials], keep_final=True)
        watch = simulator.every_spike(inputs, runs, simulator.steps(UPSWING))
        run, spike = reported_spikes(watch)
        crossing, local = watch.step[run, spike], self._no_voltages
        if len(run):
            local = self._credited_voltages(trials[run], crossing, watch.state[run, spike])
        for name, before in self._before.items():
            before[trials] = getattr(runs, name)
        self._step[trials], self._states[trials] = end, runs.final
        times, edges = crossing * simulator.dt, [0, *np.cumsum(watch.reported).tolist()]
        return [Response(times[first:stop], local[first:stop]) for first, stop in pairwise(edges)]

    def _credited_voltages(self, trial: Integers, crossing: Integers, checkpoints: Floats) -> Floats:
        simulator, start, block = self._simulator, self._step[trial], self._simulator.layout.block_steps
        credited = np.maximum(crossing - simulator.steps(UPSWING), 0)
        first = credited - (credited - start) % block
        rerun = simulator.plan(self._inputs, trial, first, credited, checkpoints, keep_final=True)
        if (early := credited < start).any():
            for name, before in self._before.items():
                getattr(rerun, name)[early] = before[trial[early]]
        simulator.run(self._inputs, rerun)
        return simulator.layout.synapse_voltages(rerun.final).astype(float)

"""Reading out of a trial what a rule has asked for, and no more."""

from collections.abc import Iterator, Sequence
from itertools import islice, pairwise

import numpy as np

from dendlearn.morphology.tree import SOMA
from dendlearn.simulators.protocol import UPSWING, Readout, Response, Trial
from dendlearn.simulators.solver.gradients import AdjointSimulator, SpikeGradients
from dendlearn.simulators.solver.lanes import WIDTH
from dendlearn.simulators.solver.runs import Probes
from dendlearn.simulators.solver.simulator import Lookbacks
from dendlearn.simulators.solver.workspace import Inputs, prepare_inputs
from dendlearn.support.arrays import Floats, Integers

_SAMPLES_AT_ONCE = 20_000_000


class SpikeWindows:
    def __init__(self, simulator: AdjointSimulator, inputs: Inputs, spikes: Lookbacks) -> None:
        self._simulator, self._inputs, self._spikes = simulator, inputs, spikes
        self.trial, self.start, self.state = spikes.trial, spikes.start, spikes.state
        self.all_crossings = spikes.all_crossings

    def presynaptic(self, end: Integers) -> list[Integers]:
        return [
            self._inputs.events.spike[one] for one in map(self._inputs.between, self.trial, self.start, end)
        ]

    def gradients(self, end: Integers) -> list[SpikeGradients]:
        return self._simulator.at_steps(self._inputs, self.trial, self.start, self.state, end)

    def voltages(self, end: Integers) -> Floats:
        return self._simulator.synapse_voltages_at(self._inputs, self._spikes, end)

    def histories(self, span: float) -> Iterator[Floats]:
        return self._simulator.histories(self._inputs, self._spikes, span, block_spikes=False)


class RespondingSimulator(AdjointSimulator):
    def isolated_windows(
        self, trials: Sequence[Trial], lookback: float, voltage: float | None
    ) -> SpikeWindows:
        inputs = prepare_inputs(self.layout, trials)
        initial = self.start(inputs) if voltage is None else self.layout.initial_state(voltage)
        return SpikeWindows(self, inputs, self.isolated_spikes(inputs, lookback=lookback, initial=initial))

    def gradients_at(
        self, trials: Sequence[Trial], steps: Integers | None = None, initial: Floats | None = None
    ) -> list[SpikeGradients]:
        inputs, numbers = prepare_inputs(self.layout, trials), np.arange(len(trials))
        initial, steps = (
            self.start(inputs) if initial is None else initial,
            inputs.steps if steps is None else steps,
        )
        return self.at_steps(inputs, numbers, 0 * numbers, initial, steps)

    def respond(self, trials: Sequence[Trial], after: float, readout: Readout) -> Iterator[Response]:
        at_once = len(trials)
        if readout.every:
            samples = (len(self.cell.synapse_sites[0]) + 1) * trials[0].duration / readout.every
            at_once = WIDTH * max(1, int(_SAMPLES_AT_ONCE / samples / WIDTH))
        for first in range(0, len(trials), at_once):
            yield from self._respond(trials[first : first + at_once], after, readout)

    def _respond(self, trials: Sequence[Trial], after: float, readout: Readout) -> Iterator[Response]:
        inputs = prepare_inputs(self.layout, trials)
        probes = self._probes(inputs, readout.every) if readout.every else None
        spikes = self._spikes(inputs, after, readout, probes)
        times = spikes.crossing * self.dt
        voltages = self._credited_voltages(inputs, spikes, readout) if readout.spike_voltages else None
        gradients = self._gradients(inputs, trials, spikes) if readout.gradient else None
        histories = self.histories(inputs, spikes, readout.window, block_spikes=False)
        edges = spikes.trial.searchsorted(np.arange(len(trials) + 1)).tolist()
        for number, (first, end) in enumerate(pairwise(edges)):
            response = Response(times[first:end])
            if voltages is not None:
                response.voltages = voltages[first:end]
            if gradients is not None:
                response.gradients = gradients[first:end]
            if readout.history:
                response.histories = list(islice(histories, end - first))
            if probes:
                last = spikes.crossing[first] if readout.first_only and end > first else inputs.steps[number]
                response.sampled = probes.voltage[number, :, : last // probes.every + 1]
                response.sampled += self.cell.biophysics.rest
            yield response

    def _probes(self, inputs: Inputs, interval: float) -> Probes:
        nodes, every = self.layout.node_of[np.append(SOMA, self.cell.synapse_sites[0])], self.steps(interval)
        shape = len(inputs.steps), len(nodes), inputs.steps.max() // every + 1
        return Probes(nodes, np.empty(shape, self.dtype), every)

    def _spikes(self, inputs: Inputs, after: float, readout: Readout, probes: Probes | None) -> Lookbacks:
        lookback = self.steps(readout.window + UPSWING) if readout.window or readout.spike_voltages else 0
        if not readout.first_only:
            return self.rewind(inputs, self.every_spike(inputs, self.plan(inputs), lookback, probes))
        watch = self.watch(len(inputs.steps), after=self.steps(after), spikes=1, lookback=lookback)
        self.run(inputs, self.plan(inputs), watch=watch, probes=probes)
        return self.rewind(inputs, watch)

    def _credited_voltages(self, inputs: Inputs, spikes: Lookbacks, readout: Readout) -> Floats:
        if readout.window:
            return self.synapse_voltages_at(
                inputs, spikes, np.maximum(spikes.crossing - self.steps(UPSWING), 0)
            )
        return self.layout.synapse_voltages(spikes.state).astype(float)

    def _gradients(self, inputs: Inputs, trials: Sequence[Trial], spikes: Lookbacks) -> Floats:
        """From rerunning each spike's window with spiking blocked."""
        credited = np.maximum(spikes.crossing - self.steps(UPSWING), 0)
        windows = self.at_steps(inputs, spikes.trial, spikes.start, spikes.state, credited)
        gradients = np.zeros((len(windows), len(self.cell.synapses)))
        for row, number, window in zip(gradients, spikes.trial, windows, strict=True):
            row[:] = np.bincount(trials[number].synapse[window.spike], window.gradient, len(row))
        return gradients

"""The Numba solver behind the `Simulator` protocol."""

from collections.abc import Iterator, Sequence
from itertools import islice, pairwise

import numpy as np

from dendlearn.morphology.tree import SOMA
from dendlearn.simulators.protocol import UPSWING, Readout, Response, Traces, Trial
from dendlearn.simulators.solver.gradients import BatchRunner, Seeds, final_gradients
from dendlearn.simulators.solver.inputs import ALL, Batch
from dendlearn.simulators.solver.integrator import Integrator
from dendlearn.simulators.solver.lanes import WIDTH, lane_groups
from dendlearn.simulators.solver.readouts import SpikeWindows, every_spike
from dendlearn.simulators.solver.sampling import Sampling
from dendlearn.simulators.solver.step.work import Ends, Probes
from dendlearn.simulators.solver.trajectory import Gradients, by_synapse
from dendlearn.support.arrays import Floats, Integers

_SAMPLES_AT_ONCE = 20_000_000


class NumbaSimulator(Integrator):
    def traces(self, trials: Sequence[Trial]) -> Traces:
        layout, duration = self.layout, max(trial.duration for trial in trials)
        sampling, steps = Sampling(layout, self.settings.sites), self.steps(duration)
        recorded = np.zeros((len(trials), len(sampling.rows), steps + 1 + sampling.late), layout.dtype)
        groups = lane_groups(len(trials)) if layout.free.by_lane else [ALL]
        parts = [self._record(self.prepare(trials[some]), sampling, recorded[some]) for some in groups]
        ends = Ends._make(map(np.concatenate, zip(*parts, strict=True)))
        recorded[ends.diverged] = np.nan
        values = sampling.traces(recorded)
        lengths = ends.step + 1 if self.settings.until_spike else np.full(len(trials), values.shape[2])
        return Traces(values, lengths, list(map(layout.saved, ends.state)))

    def _record(self, batch: Batch, sampling: Sampling, recorded: Floats) -> Ends:
        rows, keep_states = sampling.rows, self.settings.keeps_states or bool(sampling.late)
        detection = self.detection(len(batch), 1)._replace(stop=self.settings.until_spike)
        ends = self.run(batch, keep_states=keep_states, probes=Probes(rows, recorded), detection=detection)
        if sampling.late:  # in a run of its own, so that the states are those of the end
            last = np.zeros((len(batch), len(rows), 2), recorded.dtype)
            self.run(batch.between(ALL, ends.step, ends.step + 1, ends.state), probes=Probes(rows, last))
            recorded[np.arange(len(batch)), :, ends.step + 1] = last[..., 1]
        return ends

    def first_spikes(self, trials: Sequence[Trial], after: float) -> Floats:
        detection = self.detection(len(trials), 1, self.steps(after))._replace(stop=True)
        self.run(self.prepare(trials), detection=detection)
        return np.where(detection.reported > 0, detection.step[:, 0] * self.dt, np.nan)

    def respond(self, trials: Sequence[Trial], after: float, readout: Readout) -> Iterator[Response]:
        at_once = len(trials)
        if readout.every:
            samples = (len(self.cell.synapse_sites[0]) + 1) * trials[0].duration / readout.every
            at_once = WIDTH * max(1, int(_SAMPLES_AT_ONCE / samples / WIDTH))
        for first in range(0, len(trials), at_once):
            yield from self._respond(self.prepare(trials[first : first + at_once]), after, readout)

    def _respond(self, batch: Batch, after: float, readout: Readout) -> Iterator[Response]:
        lookback = self.steps(readout.window + UPSWING) if readout.window or readout.spike_voltages else 0
        probes = self._synaptic_probes(batch, readout.every) if readout.every else None
        if readout.first_only:
            detection = self.detection(len(batch), 1, self.steps(after), lookback)._replace(stop=True)
            self.run(batch, detection=detection, probes=probes)
        else:
            detection, _ = every_spike(self, batch, lookback, probes=probes)
        spikes, synapses = SpikeWindows.of(self, batch, detection), len(self.cell.synapses)
        times, histories = spikes.crossing * self.dt, spikes.histories(readout.window)
        voltages = spikes.voltages(spikes.credited) if readout.spike_voltages else Response.voltages
        gradients = spikes.gradients(spikes.credited) if readout.gradient else []
        for number, (first, end) in enumerate(pairwise([0, *detection.reported.cumsum().tolist()])):
            response = Response(times[first:end], voltages[first:end])
            if readout.gradient:
                rows = [one.by_synapse(batch.trials[number], synapses) for one in gradients[first:end]]
                response.gradients = np.reshape(rows, (end - first, synapses))
            if readout.history:
                response.histories = list(islice(histories, end - first))
            if probes:
                is_cut = readout.first_only and end > first
                last = spikes.crossing[first] if is_cut else batch.runs.last_step[number]
                response.sampled = probes.values[number, :, : last // probes.every + 1]
                response.sampled += self.cell.biophysics.rest
            yield response

    def _synaptic_probes(self, batch: Batch, interval: float) -> Probes:
        nodes, every = self.layout.node_of[np.append(SOMA, self.cell.synapse_sites[0])], self.steps(interval)
        shape = len(batch), len(nodes), batch.runs.last_step.max() // every + 1
        return Probes(nodes, np.empty(shape, self.layout.dtype), every)

    def isolated_windows(
        self, trials: Sequence[Trial], lookback: float, voltage: float | None
    ) -> SpikeWindows:
        """Every spike that has a whole lookback before it, with no other spike in that. Trials may start at any mV."""
        batch = self.prepare(trials, None if voltage is None else self.layout.initial_state(voltage))
        room = int(batch.runs.last_step.max()) // (back := self.steps(lookback)) + 1
        detection = self.detection(len(batch), room, after=back, lookback=back)._replace(quiet=back)
        self.run(batch, detection=detection)
        return SpikeWindows.of(self, batch, detection)

    def gradients_at(self, trials: Sequence[Trial], steps: Integers | None = None) -> list[Gradients]:
        """Of the somatic voltage at these steps or at the trials' ends, with spiking blocked."""
        batch = self.prepare(trials)
        return final_gradients(self.blocked, batch if steps is None else batch.part(last_step=steps))

    def weight_gradients(self, trials: Sequence[Trial], seeds: Seeds) -> Floats:
        """As `[trial, synapse]`, of a loss on the somatic traces `[trial, sample]`, with spiking blocked."""
        runner = BatchRunner([self.blocked], trials)
        found = runner.differentiate(lambda numbers, traces: seeds(numbers, traces[:, 0])[:, None])
        return by_synapse(found, trials, len(self.cell.synapses))

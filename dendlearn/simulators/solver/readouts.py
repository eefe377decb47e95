"""Somatic spikes, and what led up to each. It is found by running on from a checkpoint before the spike."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dendlearn.simulators.protocol import UPSWING, last_steps
from dendlearn.simulators.solver.gradients import final_gradients
from dendlearn.simulators.solver.inputs import Batch
from dendlearn.simulators.solver.integrator import Integrator
from dendlearn.simulators.solver.lanes import lane_groups
from dendlearn.simulators.solver.step.work import Ends, Probes, SpikeDetection
from dendlearn.simulators.solver.trajectory import Gradients
from dendlearn.support.arrays import Floats, Integers

_USUAL_SPIKES = 32  # in one run; a batch that has more is run again


def every_spike(
    integrator: Integrator, batch: Batch, lookback: int, **parts: Any
) -> tuple[SpikeDetection, Ends]:
    """Run the batch, with room to report all its spikes."""
    room = _USUAL_SPIKES
    while True:
        detection = integrator.detection(len(batch), room, lookback=lookback)
        ends = integrator.run(batch, detection=detection, **parts)
        if (most := int(detection.crossings.max())) <= room:
            return detection, ends
        room = most


def reported_spikes(detection: SpikeDetection) -> tuple[Integers, ...]:
    """Each one's run, and its number within that run."""
    return np.nonzero(np.arange(detection.step.shape[1]) < detection.reported[:, None])


@dataclass(frozen=True, slots=True)
class SpikeWindows:
    """Somatic spikes of whole trials, each with the cell's state a given time before it, or at 0 if that is later.

    An adaptive state may be from earlier still, and then leads to the very steps that the trial took. The methods take
    the step at which each window ends.
    """

    integrator: Integrator
    batch: Batch
    trial: Integers
    crossing: Integers  # steps
    start: Integers  # steps
    state: Floats
    all_crossings: int  # also those that were not reported

    @classmethod
    def of(cls, integrator: Integrator, batch: Batch, detection: SpikeDetection) -> "SpikeWindows":
        trial, spike = reported_spikes(detection)
        crossing, states = detection.step[trial, spike], detection.state[trial, spike]
        start, block = np.maximum(crossing - detection.lookback, 0), integrator.layout.block_steps
        if detection.lookback and not integrator.layout.control:
            # Lanes wait for each other, so reruns of like length go together.
            last = start[order := np.argsort(start % block)]
            rerun = batch.between(trial[order], last - last % block, last, states[order])
            states[order] = integrator.run(rerun, keep_states=True).state
        return cls(integrator, batch, trial, crossing, start, states, int(detection.crossings.sum()))

    @property
    def credited(self) -> Integers:
        return np.maximum(self.crossing - self.integrator.steps(UPSWING), self.start)

    def _runs(self, end: Integers) -> Batch:
        return self.batch.between(self.trial, self.start, end, self.state)

    def gradients(self, end: Integers) -> list[Gradients]:
        """Of the somatic voltage, from running each window again with spiking blocked."""
        runs, layout = self._runs(end), self.integrator.layout
        if layout.control:
            there = self.integrator.run(self._runs(self.start), keep_states=True).state
            runs = runs.part(initial=layout.restarted(there, self.start))
        return final_gradients(self.integrator.blocked, runs)

    def voltages(self, end: Integers) -> Floats:
        """In mV as [somatic spike, synapse]."""
        is_there = (end == self.start).all() and not self.integrator.layout.control
        states = self.state if is_there else self.integrator.run(self._runs(end), keep_states=True).state
        return self.integrator.layout.synapse_voltages(states).astype(float)

    def histories(self, span: float) -> Iterator[Floats]:
        """At every synaptic site, up to each spike's credited time. A few at a time, as they are large."""
        integrator, layout = self.integrator, self.integrator.layout
        nodes, rest = layout.node_of[layout.cell.synapse_sites[0]], layout.cell.biophysics.rest
        for part in map(self._runs(self.credited).part, lane_groups(len(self.trial))):
            voltages = np.empty((len(part), len(nodes), part.steps.max() + 1), layout.dtype)
            integrator.run(part, probes=Probes(nodes, voltages))
            for voltage, last in zip(voltages, part.steps, strict=True):
                yield np.add(last_steps(voltage, last, integrator.steps(span)), rest, dtype=float)

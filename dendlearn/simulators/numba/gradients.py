"""Gradients of the somatic voltage, with spiking blocked."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from dendlearn.morphology.tree import SOMA
from dendlearn.simulators.numba.backward import TwoSteps, propagate_adjoint
from dendlearn.simulators.numba.events import Events
from dendlearn.simulators.numba.lanes import WIDTH
from dendlearn.simulators.numba.linearised import Slopes, new_slopes
from dendlearn.simulators.numba.runs import Probes, Tape
from dendlearn.simulators.numba.simulator import NumbaSimulator
from dendlearn.simulators.numba.variational import propagate_sensitivities
from dendlearn.simulators.numba.workspace import Inputs, State, lane_rows, new_state, prepare_inputs
from dendlearn.simulators.protocol import Trial, diverged
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.turns import outside_python

TAPE_BYTES = 200_000_000  # holds a whole trial on 16 lanes; longer runs are taped a stretch at a time

# Given some runs' numbers and their somatic mV as [run, step], a loss's derivative by those.
Seeds = Callable[[Integers, Floats], Floats]


@dataclass(frozen=True, slots=True)
class SpikeGradients:
    """For one run: the loss's derivative by the weight of each presynaptic spike within it."""

    spike: Integers  # positions in the trial's arrays
    gradient: Floats
    local: Floats  # mV at each synapse when the run ends

    def by_spike(self, count: int) -> Floats:
        """For the trial's first so many spikes."""
        return np.bincount(self.spike, self.gradient, count)[:count].astype(float)


class AdjointSimulator(NumbaSimulator):
    @cached_property
    def _adjoint(self) -> State:
        return new_state(self.layout)

    @cached_property
    def _slopes(self) -> Slopes:
        return new_slopes(self.layout, "adjoint")

    @cached_property
    def _tape(self) -> Tape:
        """Pages that are never written cost no memory."""
        layout, dtype = self.layout, self.layout.dtype
        gates, amplitudes = len(self._adjoint.gates), len(self._adjoint.amplitudes)
        rows_per_block = layout.block_steps * (layout.loaded_count + gates) + amplitudes
        blocks = max(1, TAPE_BYTES // (rows_per_block * WIDTH * np.dtype(dtype).itemsize))
        steps = blocks * layout.block_steps
        return Tape(
            voltage=lane_rows(steps + 1, layout.loaded_count, dtype=dtype),
            earlier=lane_rows(layout.loaded_count, dtype=dtype),
            gates=lane_rows(steps + 1, gates, dtype=dtype),
            amplitudes=lane_rows(blocks, amplitudes, dtype=dtype),
            overwritten=np.zeros((0, 0, 0), dtype),
        )

    def differentiate(
        self, inputs: Inputs, trial: Integers, start: Integers, states: Floats, steps: int, seeds: Seeds
    ) -> list[SpikeGradients]:
        """Run these trials for so many steps from these starts and states, then back."""
        results: list[SpikeGradients] = []
        states = np.broadcast_to(states, (len(trial), self.layout.size))
        for first in range(0, len(trial), WIDTH):
            runs = np.arange(first, min(first + WIDTH, len(trial)))
            results += self._batch(inputs, runs, trial[runs], start[runs], states[runs], steps, seeds)
        return results

    def at_steps(
        self, inputs: Inputs, trial: Integers, start: Integers, states: Floats, end: Integers
    ) -> list[SpikeGradients]:
        """Of the somatic voltage at each run's `end`."""

        def seeds(runs: Integers, soma: Floats) -> Floats:
            return np.asarray(np.arange(soma.shape[1]) == (end - start)[runs, None], soma.dtype)

        return self.differentiate(inputs, trial, start, states, int((end - start).max(initial=0)), seeds)

    def weight_gradients(self, trials: Sequence[Trial], seeds: Seeds) -> Floats:
        """A loss's derivative as `[trial, synapse]`, for whole trials of one duration, at the cell's own steps."""
        inputs, numbers = prepare_inputs(self.layout, trials), np.arange(len(trials))
        steps = int(inputs.steps.max())
        if self.scheme.is_resampled:
            seeds = _through(self.to_own_steps(steps + 1, trials[0].duration), seeds)
        found = self.differentiate(inputs, numbers, 0 * numbers, self.start(inputs), steps, seeds)
        sums = [
            np.bincount(trial.synapse[one.spike], one.gradient, len(self.cell.synapses))
            for trial, one in zip(trials, found, strict=True)
        ]
        return np.array(sums, float)

    def _batch(
        self,
        inputs: Inputs,
        runs: Integers,
        trial: Integers,
        start: Integers,
        states: Floats,
        steps: int,
        seeds: Seeds,
    ) -> list[SpikeGradients]:
        layout = self.layout
        inputs = _windows(inputs, trial, start - layout.blocked.cable.reach, start + steps)
        lanes = np.arange(len(trial))
        tape = self._tape._replace(overwritten=np.empty((inputs.first_event[-1], 2, 4), layout.dtype))
        edges = [*range(0, max(steps, 1), len(tape.voltage) - 1), steps]
        soma = np.empty((len(trial), steps + 1), layout.dtype)
        stretches = []
        for begin, end in pairwise(edges):
            stretches.append(self.plan(inputs, lanes, start + begin, start + end, states, keep_final=True))
            probes = Probes(layout.node_of[[SOMA]], np.empty((len(trial), 1, end - begin + 1), layout.dtype))
            taped = tape if end == steps else None
            self.run(inputs, stretches[-1], block_spikes=True, probes=probes, tape=taped)
            soma[:, begin : end + 1], states = probes.voltage[:, 0], stretches[-1].final

        seeded = lane_rows(steps, dtype=layout.dtype)
        seeded[:, lanes] = seeds(runs, np.add(soma, self.cell.biophysics.rest, dtype=float))[:, 1:].T
        gradient, last_event = np.zeros(inputs.first_event[-1]), inputs.first_event[1:] - 1
        self._adjoint.whole[:] = 0
        scratch = self.scratch._replace(b=lane_rows(len(self.scratch.b), dtype=layout.dtype))
        two = TwoSteps(*lane_rows(3, layout.loaded_count, dtype=layout.dtype))
        for (begin, end), stretch in reversed(list(zip(pairwise(edges), stretches, strict=True))):
            if end < steps:
                self.run(inputs, stretch, block_spikes=True, tape=tape)
            earlier = 4 * stretch.initial[:, layout.voltages] - 3 * stretch.initial[:, layout.origins]
            tape.earlier[:, lanes] = earlier[:, : layout.loaded_count].T
            with outside_python():
                propagate_adjoint(
                    layout.blocked,
                    self._adjoint,
                    scratch,
                    self._slopes,
                    two,
                    inputs.events,
                    stretch,
                    tape,
                    seeded[begin:end],
                    last_event,
                    gradient,
                )
        if not np.isfinite(gradient).all():
            raise diverged(steps * self.dt)
        return [
            SpikeGradients(inputs.events.spike[first:end], gradient[first:end], local)
            for (first, end), local in zip(
                pairwise(inputs.first_event), layout.synapse_voltages(states), strict=True
            )
        ]


def _through(lines: Any, seeds: Seeds) -> Seeds:
    return lambda runs, somata: seeds(runs, np.ascontiguousarray((lines @ somata.T).T)) @ lines


def _windows(inputs: Inputs, trial: Integers, start: Integers, end: Integers) -> Inputs:
    """Inputs with one trial per run, since runs may share a trial."""
    parts = list(map(inputs.between, trial, start, end))
    return Inputs(
        events=Events._make(np.concatenate([column[part] for part in parts]) for column in inputs.events),
        electrodes=inputs.electrodes,
        own_electrodes=inputs.own_electrodes[trial],
        first_event=np.cumsum([0, *(part.stop - part.start for part in parts)]),
        steps=end,
        current=inputs.current[trial],
        current_steps=inputs.current_steps[trial],
        passive=inputs.passive[trial],
        fresh=inputs.fresh,
    )


def sensitivities(
    simulator: NumbaSimulator, trial: Trial, group: Integers, groups: int
) -> Iterator[tuple[slice, Floats]]:
    """∂v_soma/∂w as `[group, step]`, a few groups at a time, for the weight that each group of spikes shares."""
    layout, slopes = simulator.layout, new_slopes(simulator.layout, "tangent")
    inputs = prepare_inputs(layout, [trial])
    start = simulator.start(inputs)
    simulator.scratch.passive[:] = inputs.passive[0]
    for first in range(0, groups, WIDTH):
        state, before, tangent = new_state(layout), new_state(layout), new_state(layout)
        state.whole[:] = start[:, None]
        soma = lane_rows(inputs.steps[0] + 1, dtype=layout.dtype)
        lane = (group[inputs.events.spike] - first).astype(np.int64)
        propagate_sensitivities(
            layout.blocked,
            state,
            before,
            tangent,
            simulator.scratch,
            slopes,
            inputs.events,
            inputs.electrodes,
            inputs.own_electrodes[0],
            lane,
            inputs.fresh,
            soma,
        )
        if not np.isfinite(soma).all():
            raise diverged(trial.duration)
        yield slice(first, min(first + WIDTH, groups)), soma.T[: groups - first]

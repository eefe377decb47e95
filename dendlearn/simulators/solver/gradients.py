"""Gradients of the somatic voltage, with spiking blocked."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from dendlearn.morphology.tree import SOMA
from dendlearn.simulators.protocol import Trial, diverged, exploded
from dendlearn.simulators.solver.backward import Tallies
from dendlearn.simulators.solver.courses import go_back, new_adjoint, new_tape, run_course
from dendlearn.simulators.solver.lanes import WIDTH
from dendlearn.simulators.solver.linearised import Slopes, blocked_slopes
from dendlearn.simulators.solver.runs import Tape
from dendlearn.simulators.solver.simulator import NumbaSimulator
from dendlearn.simulators.solver.variational import propagate_sensitivities
from dendlearn.simulators.solver.workspace import Inputs, lane_rows, new_state, prepare_inputs
from dendlearn.support.arrays import Floats, Integers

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

    def by_synapse(self, trial: Trial, synapses: int) -> Floats:
        return np.bincount(trial.synapse[self.spike], self.gradient, synapses).astype(float)


class AdjointSimulator(NumbaSimulator):
    @cached_property
    def _slopes(self) -> Slopes:
        return blocked_slopes(self.layout, "adjoint")

    @cached_property
    def _tape(self) -> Tape:
        tape = new_tape(self.layout, TAPE_BYTES)
        return tape._replace(plan=self.layout.patches.plan("taping", True).rows)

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
        count = len(self.cell.synapses)
        return np.array([one.by_synapse(trial, count) for trial, one in zip(trials, found, strict=True)])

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
        layout, tape, soma = self.layout, self._tape, self.layout.node_of[[SOMA]]
        stride = len(tape.voltage) - 1
        course = run_course(self, layout.blocked, inputs, trial, start, states, steps, soma, stride, tape)
        seeded = lane_rows(steps, 1, dtype=layout.dtype)
        somata = np.add(course.recorded[:, 0], self.cell.biophysics.rest, dtype=float)
        seeded[:, 0, : len(trial)] = seeds(runs, somata)[:, 1:].T
        nothing = Tallies(soma[:0], seeded[:0], seeded[:0, 0], leaves_first_step=False)
        gradient = go_back(self, course, self._slopes, [tape], new_adjoint(layout), seeded, nothing)
        inputs = course.inputs
        if len(wrong := np.flatnonzero(~np.isfinite(gradient))):
            raise exploded(inputs.numbers[inputs.first_event.searchsorted(wrong[0], "right") - 1])
        return [
            SpikeGradients(inputs.events.spike[first:end], gradient[first:end], local)
            for (first, end), local in zip(
                pairwise(inputs.first_event), layout.synapse_voltages(course.runs.final), strict=True
            )
        ]


def _through(lines: Any, seeds: Seeds) -> Seeds:
    return lambda runs, somata: seeds(runs, np.ascontiguousarray((lines @ somata.T).T)) @ lines


def sensitivities(
    simulator: NumbaSimulator, trial: Trial, group: Integers, groups: int
) -> Iterator[tuple[slice, Floats]]:
    """∂v_soma/∂w as `[group, step]`, a few groups at a time, for the weight that each group of spikes shares."""
    layout, slopes = simulator.layout, blocked_slopes(simulator.layout, "tangent")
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

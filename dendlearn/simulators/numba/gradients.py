"""Gradients of the somatic voltage, with spiking blocked."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from dendlearn.cell.cell import Cell
from dendlearn.morphology.tree import SOMA
from dendlearn.simulators.numba.backward import propagate_adjoint
from dendlearn.simulators.numba.forward import Probes, Tape
from dendlearn.simulators.numba.lanes import WIDTH
from dendlearn.simulators.numba.linearised import Slopes, new_slopes
from dendlearn.simulators.numba.model import EXPONENTIALS
from dendlearn.simulators.numba.simulator import NumbaSimulator
from dendlearn.simulators.numba.variational import propagate_sensitivities
from dendlearn.simulators.numba.workspace import Inputs, lane_rows, new_state, prepare_inputs
from dendlearn.simulators.protocol import Trial, diverged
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


class AdjointSimulator(NumbaSimulator):
    def __init__(self, cell: Cell, dtype: type[np.floating[Any]] = np.float32) -> None:
        super().__init__(cell, dtype)
        self._adjoint = new_state(self.layout)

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
            gates=lane_rows(steps + 1, gates, dtype=dtype),
            amplitudes=lane_rows(blocks, amplitudes, dtype=dtype),
            overwritten=np.zeros((0, EXPONENTIALS), dtype),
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
        """A loss's derivative as `[trial, synapse]`, for whole trials of one duration."""
        inputs, numbers = prepare_inputs(self.layout, trials), np.arange(len(trials))
        found = self.differentiate(
            inputs, numbers, 0 * numbers, self.start(inputs), int(inputs.steps.max()), seeds
        )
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
        inputs = _windows(inputs, trial, start, start + steps)
        lanes = np.arange(len(trial))
        tape = self._tape._replace(overwritten=np.empty((inputs.first_event[-1], EXPONENTIALS), layout.dtype))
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
        for (begin, end), stretch in reversed(list(zip(pairwise(edges), stretches, strict=True))):
            if end < steps:
                self.run(inputs, stretch, block_spikes=True, tape=tape)
            propagate_adjoint(
                layout.blocked,
                self._adjoint,
                scratch,
                self._slopes,
                inputs.events,
                stretch,
                tape,
                seeded[begin:end],
                last_event,
                gradient,
            )
        if not np.isfinite(gradient).all():
            raise diverged(steps * self.dt)
        parts = np.split(gradient, inputs.first_event[1:-1])
        return list(map(SpikeGradients, inputs.order, parts, layout.synapse_voltages(states)))


def _windows(inputs: Inputs, trial: Integers, start: Integers, end: Integers) -> Inputs:
    """Inputs with one trial per run, since runs may share a trial."""
    events, picks, spikes = inputs.events, [], []
    for number, window in zip(trial, zip(start, end, strict=True), strict=True):
        first, stop = inputs.first_event[number : number + 2]
        low, high = events.step[first:stop].searchsorted(window)
        picks.append(np.arange(first + low, first + high))
        spikes.append(inputs.order[number][low:high])
    pick = np.concatenate(picks)
    return Inputs(
        events=events._replace(
            step=events.step[pick], synapse=events.synapse[pick], weight=events.weight[pick]
        ),
        electrodes=inputs.electrodes,
        own_electrodes=inputs.own_electrodes[trial],
        first_event=np.cumsum([0, *map(len, picks)]),
        order=spikes,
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
        lane = (group[inputs.order[0]] - first).astype(np.int64)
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

"""Running trials, one in each lane, so that they can be gone back over, and going back.

The adjoint needs the forward states. Unless they are all taped at once, they are recomputed from checkpoints, in
windows small enough for the processor's cache, which costs less than fetching them from memory.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from dendlearn.simulators.protocol import Trial
from dendlearn.simulators.settings import NONE_FREE
from dendlearn.simulators.solver.free_parameters import LaneValues
from dendlearn.simulators.solver.inputs import Batch
from dendlearn.simulators.solver.integrator import Integrator
from dendlearn.simulators.solver.lanes import WIDTH, lane_rows
from dendlearn.simulators.solver.step.loop import integrate_adjoint
from dendlearn.simulators.solver.step.work import (
    Ends,
    Loss,
    State,
    System,
    Tape,
    new_slopes,
    new_state,
    new_system,
)
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.turns import outside_python

NO_ELECTRODES = np.zeros(0, np.int64)


@dataclass(frozen=True, slots=True)
class Gradients:
    """Of one run's loss. They are NaN if it failed."""

    spike: Integers  # its presynaptic spikes, as positions in the trial's arrays
    gradient: Floats  # per nS of each one's weight
    currents: Floats  # [electrode, step], per nA
    parameters: dict[str, Floats]  # by compartment
    local: Floats  # mV at each synapse when the run ends

    def by_spike(self, count: int) -> Floats:
        """For the trial's first so many spikes."""
        return np.bincount(self.spike, self.gradient, count)[:count].astype(float)

    def by_synapse(self, trial: Trial, synapses: int) -> Floats:
        return np.bincount(trial.synapse[self.spike], self.gradient, synapses).astype(float)


def by_synapse(found: Sequence[Gradients], trials: Sequence[Trial], synapses: int) -> Floats:
    return np.array([one.by_synapse(trial, synapses) for trial, one in zip(trials, found, strict=True)])


class Trajectory(ABC):
    """Runs that share no event. Run k takes lane k, and `rows` are recorded.

    `at_once` promises that the integrator does nothing else before `gradients`, and so may keep a tape for it.
    """

    settling: "Trajectory | None" = None  # the way to its first state, if that depends on the parameters
    ends: Ends
    _edges: list[int]  # of the windows, in steps of the loop
    _blocks: int  # in the longest window that has to be run again

    def __init__(self, integrator: Integrator, batch: Batch, rows: Integers, at_once: bool) -> None:
        layout = integrator.layout
        self._integrator, self.batch, self._rows, self.steps = integrator, batch, rows, int(batch.steps.max())
        self.recorded: Floats = np.zeros((len(batch), len(rows), self.steps + 1), layout.dtype)
        self._first_tape: Tape | None = None  # if the first window was taped on the way forwards
        self._run(at_once, may_tape_whole=at_once and layout.free == NONE_FREE)

    @abstractmethod
    def _run(self, at_once: bool, may_tape_whole: bool) -> None: ...

    @abstractmethod
    def _tape_rows(self) -> tuple[int, int, int, int]:
        """Of a `Tape`'s gates, amplitudes, conductances and clock."""

    @abstractmethod
    def _window(self, number: int, tape: Tape | None) -> Batch:
        """Its runs. They are run again to fill the tape, if one is given."""

    @abstractmethod
    def _loss_of_window(self, loss: Loss, steps: slice) -> Loss: ...

    @abstractmethod
    def _differentiate(self, seeds: Floats, electrodes: Integers, sums: LaneValues, threads: int) -> Loss: ...

    def _blocks_within(self, size: int) -> int:
        layout, (gates, amplitudes, *others) = self._integrator.layout, self._tape_rows()
        rows = layout.block_steps * (layout.taped_nodes + gates + sum(others)) + amplitudes
        return max(1, size // (rows * self._integrator.state.whole[0].nbytes))

    def _new_tape(self, name: int | str, blocks: int) -> Tape:
        """Those of one name share their memory."""
        layout, memory = self._integrator.layout, self._integrator.memory
        samples, (gates, amplitudes, conductances, clock) = blocks * layout.block_steps + 1, self._tape_rows()
        return Tape(
            voltage=memory(("voltage", name), samples, layout.taped_nodes),
            gates=memory(("gates", name), samples, gates),
            amplitudes=memory(("amplitudes", name), blocks, amplitudes),
            overwritten=np.empty((len(self.batch.inputs.events.step), 4), layout.dtype),
            conductances=memory(("conductances", name), samples, conductances),
            clock=memory(("clock", name), samples, clock),
        )

    def gradients(
        self, seeds: Floats, electrodes: Integers = NO_ELECTRODES, threads: int = 1
    ) -> list[Gradients]:
        """Of losses with the derivative `seeds` by `recorded`. `electrodes` are compartments."""
        layout, compartments = self._integrator.layout, self._integrator.cell.compartments
        sums = {name: np.zeros((WIDTH, len(compartments))) for name in layout.free.differentiated}
        with np.errstate(invalid="ignore", over="ignore"):
            loss = self._differentiate(seeds, electrodes, sums, threads)
        return self._by_run(loss, sums)

    def _new_adjoint(self) -> tuple[State, System]:
        layout, batch = self._integrator.layout, self.batch
        system = new_system(layout)
        system.passive[0, : len(batch)] = batch.inputs.passive[batch.runs.trial]
        return new_state(layout), system

    def _by_run(self, loss: Loss, sums: LaneValues) -> list[Gradients]:
        batch, runs, currents = self.batch, self.batch.runs, 1000 * loss.currents.T.astype(float)
        is_finite: Any = np.isfinite(np.hstack((currents.reshape(WIDTH, -1), *sums.values()))).all(axis=1)
        is_finite[runs.end_event.searchsorted(np.flatnonzero(~np.isfinite(loss.weights)), "right")] = False
        found = []
        for lane, local in enumerate(self._integrator.layout.synapse_voltages(self.ends.state)):
            events = slice(runs.first_event[lane], runs.end_event[lane])
            own = {name: rows[lane] for name, rows in sums.items()}
            spike, weights = batch.inputs.events.spike[events], loss.weights[events]
            found.append(Gradients(spike, weights, currents[lane], own, local))
            if self.ends.diverged[lane] or not is_finite[lane]:
                for derivative in (weights, currents[lane], *own.values()):
                    derivative[:] = np.nan
                if not self.ends.diverged[lane]:
                    batch.trials[runs.trial[lane]].explode()
        return found

    def _loss(self, seeds: Floats, electrodes: Integers, currents: Floats) -> Loss:
        layout, batch = self._integrator.layout, self.batch
        first = batch.model.first_step(self._integrator.settings.is_blocked)
        return Loss(
            self.steps,
            self._rows,
            seeds,
            final=np.zeros((0, 0), layout.dtype),
            last_event=batch.runs.end_event - 1,
            weights=np.zeros(len(batch.inputs.events.step)),
            nodes=layout.node_of[electrodes].astype(np.int64),
            currents=currents,
            axial=lane_rows(layout.taped_nodes * ("Ra" in layout.free.differentiated), dtype=layout.dtype),
            leaves_first_step=bool(batch.inputs.fresh and len(first.y) and not batch.runs.first_step.any()),
        )

    def _go_back(self, adjoint: State, system: System, loss: Loss, sums: LaneValues, threads: int) -> None:
        """Fill in the loss's derivatives, and add those by the parameters to `sums`."""
        integrator, model, routines = self._integrator, self.batch.model, ("taping", "admittance", "adjoint")
        layout, blocked = integrator.layout, integrator.settings.is_blocked
        parts = {"system": system, "slopes": new_slopes(layout), "adjoint": adjoint}
        for steps, window, tape in self._taped_windows(threads):
            own = self._loss_of_window(loss, steps)._replace(steps=steps.stop - steps.start)
            work = integrator.work(window, routines, tape=tape, loss=own, **parts)
            with outside_python():
                integrate_adjoint(work)
        layout.patches.take_sums(model.plan("adjoint", blocked), blocked, sums)
        if loss.leaves_first_step and sums:
            adjoints = adjoint.gates, adjoint.voltage
            layout.patches.add_first_step(adjoints, tape.voltage[1], blocked, model.values, sums)
        if "Ra" in sums:
            resistance = model.cable.resistance.reshape(len(loss.axial), -1)
            per_gigaohm = loss.axial / np.where(resistance > 0, resistance, np.inf).astype(float)
            sums["Ra"][:] += (layout.resistivity_map.T @ per_gigaohm).T

    def _taped_windows(self, threads: int) -> Iterator[tuple[slice, Batch, Tape]]:
        """From the last to the first. A second thread fills one tape while the other is gone back over."""
        last = len(self._edges) - 2

        def taped(number: int) -> tuple[slice, Batch, Tape]:
            kept = None if number else self._first_tape
            tape = kept or self._new_tape(number % threads, self._blocks)
            return (
                slice(*self._edges[number : number + 2]),
                self._window(number, None if kept else tape),
                tape,
            )

        if threads == 1 or not last:
            yield from map(taped, range(last, -1, -1))
            return
        ready = taped(last)
        with ThreadPoolExecutor(1) as helper:
            for number in range(last - 1, -1, -1):
                ahead = helper.submit(taped, number)
                yield ready
                ready = ahead.result()
        yield ready

"""Running trials, one in each lane, so that they can be gone back over, and going back.

The adjoint needs the forward states. Unless they are all taped at once, they are recomputed from checkpoints, in
windows small enough for the processor's cache, which costs less than fetching them from memory.
"""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from dendlearn.simulators.protocol import Trial
from dendlearn.simulators.settings import NONE_FREE
from dendlearn.simulators.solver.free_parameters import LaneValues
from dendlearn.simulators.solver.inputs import ALL, Batch
from dendlearn.simulators.solver.integrator import Integrator
from dendlearn.simulators.solver.lanes import WIDTH, lane_rows
from dendlearn.simulators.solver.step.loop import integrate_adjoint
from dendlearn.simulators.solver.step.work import (
    Adjoint,
    Checkpoints,
    Loss,
    Probes,
    System,
    Tape,
    new_slopes,
    new_state,
    new_system,
)
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.turns import outside_python

WHOLE_TAPE_BYTES = 200_000_000  # holds a whole trial of the paper's cell on 16 lanes
WINDOW_BYTES = 8_000_000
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


class Trajectory:
    """Runs that share no event. Run k takes lane k and goes on as long as the longest, and `rows` are recorded.

    `at_once` promises that the integrator does nothing else before `gradients`, and so may keep a tape for it.
    """

    settling: "Trajectory | None" = None  # the way to its first state, if that depends on the parameters

    def __init__(self, integrator: Integrator, batch: Batch, rows: Integers, at_once: bool) -> None:
        layout, state = integrator.layout, integrator.state
        self._integrator, self._rows, self.steps = integrator, rows, int(batch.steps.max())
        self.batch = batch = batch.part(last_step=batch.runs.first_step + self.steps)
        taped_rows = layout.block_steps * (layout.taped_nodes + len(state.gates)) + len(state.amplitudes)
        size = WHOLE_TAPE_BYTES if at_once and layout.free == NONE_FREE else WINDOW_BYTES
        # A long run's windows grow, so that neither its tape nor its checkpoints fill the memory.
        least = math.isqrt(self.steps) // 2 // layout.block_steps
        self._blocks = max(1, least, size // (taped_rows * state.whole[0].nbytes))
        self._edges = [*range(0, max(self.steps, 1), self._blocks * layout.block_steps), self.steps]
        self._checkpoints = lane_rows(len(self._edges) - 1, layout.size, dtype=layout.dtype)
        self._tape = self._new_tape(0) if at_once and len(self._edges) == 2 else None
        self.recorded: Floats = np.zeros((len(batch), len(rows), self.steps + 1), layout.dtype)
        probes, checkpoints = Probes(rows, self.recorded), Checkpoints(self._checkpoints, self._blocks)
        parts = {"probes": probes, "checkpoints": checkpoints, "tape": self._tape}
        self.ends = integrator.run(batch, keep_states=True, **parts)

    def _new_tape(self, number: int) -> Tape:
        """Those of one number share their memory."""
        layout, state, memory = self._integrator.layout, self._integrator.state, self._integrator.memory
        samples = self._blocks * layout.block_steps + 1
        return Tape(
            voltage=memory(("voltage", number), samples, layout.taped_nodes),
            earlier=memory(("earlier", number), layout.loaded_count),
            gates=memory(("gates", number), samples, len(state.gates)),
            amplitudes=memory(("amplitudes", number), self._blocks, len(state.amplitudes)),
            overwritten=np.empty((len(self.batch.inputs.events.step), 2, 4), layout.dtype),
        )

    def gradients(
        self, seeds: Floats, electrodes: Integers = NO_ELECTRODES, threads: int = 1
    ) -> list[Gradients]:
        """Of losses with the derivative `seeds` by `recorded`. `electrodes` are compartments."""
        layout, batch, compartments = self._integrator.layout, self.batch, self._integrator.cell.compartments
        adjoint = Adjoint(new_state(layout), *lane_rows(3, layout.loaded_count, dtype=layout.dtype))
        system, seeded = new_system(layout), lane_rows(self.steps + 1, len(self._rows), dtype=layout.dtype)
        system.passive[0, : len(batch)] = batch.inputs.passive[batch.runs.trial]
        sums = {name: np.zeros((WIDTH, len(compartments))) for name in layout.free.differentiated}
        with np.errstate(invalid="ignore", over="ignore"):
            seeded[..., : len(batch)] = seeds.T
            loss = self._loss(seeded[1:], electrodes)
            self._go_back(adjoint, system, loss, sums, threads)
            if settling := self.settling:
                at_rest = lane_rows(settling.steps, len(self._rows), dtype=layout.dtype)
                at_rest[-1] = seeded[0]
                settling._go_back(adjoint, system, settling._loss(at_rest, NO_ELECTRODES), sums, threads)
        return self._by_run(loss, sums)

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

    def _loss(self, seeds: Floats, electrodes: Integers) -> Loss:
        layout, batch = self._integrator.layout, self.batch
        first = batch.model.first_step(self._integrator.settings.is_blocked)
        return Loss(
            self._rows,
            seeds,
            last_event=batch.runs.end_event - 1,
            weights=np.zeros(len(batch.inputs.events.step)),
            nodes=layout.node_of[electrodes].astype(np.int64),
            currents=lane_rows(self.steps, len(electrodes), dtype=layout.dtype),
            axial=lane_rows(layout.taped_nodes * ("Ra" in layout.free.differentiated), dtype=layout.dtype),
            leaves_first_step=bool(batch.inputs.fresh and len(first.y) and not batch.runs.first_step.any()),
        )

    def _go_back(self, adjoint: Adjoint, system: System, loss: Loss, sums: LaneValues, threads: int) -> None:
        """Fill in the loss's derivatives, and add those by the parameters to `sums`."""
        integrator, model, routines = self._integrator, self.batch.model, ("taping", "admittance", "adjoint")
        layout, blocked = integrator.layout, integrator.settings.is_blocked
        parts = {"system": system, "slopes": new_slopes(layout), "adjoint": adjoint}
        for steps, window, tape in self._taped_windows(threads):
            own = loss._replace(seeds=loss.seeds[steps], currents=loss.currents[steps])
            own = own._replace(leaves_first_step=False) if steps.start else own
            work = integrator.work(window, routines, tape=tape, loss=own, **parts)
            with outside_python():
                integrate_adjoint(work)
        layout.patches.take_sums(model.plan("adjoint", blocked), blocked, sums)
        if loss.leaves_first_step and sums:
            adjoints = adjoint.state.gates, adjoint.state.voltage
            layout.patches.add_first_step(adjoints, tape.voltage[1], blocked, model.values, sums)
        if "Ra" in sums:
            resistance = model.cable.resistance.reshape(len(loss.axial), -1)
            per_gigaohm = loss.axial / np.where(resistance > 0, resistance, np.inf).astype(float)
            sums["Ra"][:] += (layout.resistivity_map.T @ per_gigaohm).T

    def _taped_windows(self, threads: int) -> Iterator[tuple[slice, Batch, Tape]]:
        """From the last to the first. A second thread fills one tape while the other is gone back over."""
        integrator, batch, last = self._integrator, self.batch, len(self._edges) - 2
        layout, first = integrator.layout, batch.runs.first_step
        tapes = [self._tape] if self._tape else list(map(self._new_tape, range(threads)))

        def taped(number: int) -> tuple[slice, Batch, Tape]:
            (begin, end), tape = self._edges[number : number + 2], tapes[number % len(tapes)]
            window = batch.between(ALL, first + begin, first + end, batch.runs.initial[:0])
            states = self._checkpoints[number]
            if layout.scheme.is_second_order:
                earlier = 4 * states[layout.voltages] - 3 * states[layout.origins]
                tape.earlier[:] = earlier[: layout.loaded_count]
            if not self._tape:
                integrator.state.whole[:] = states
                integrator.run(window, tape=tape)
            return slice(begin, end), window, tape

        if len(tapes) == 1:
            yield from map(taped, range(last, -1, -1))
            return
        ready = taped(last)
        with ThreadPoolExecutor(1) as helper:
            for number in range(last - 1, -1, -1):
                ahead = helper.submit(taped, number)
                yield ready
                ready = ahead.result()
        yield ready

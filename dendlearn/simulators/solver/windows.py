"""How each method cuts a trajectory into windows, and what it leaves at the start."""

import math

import numpy as np

from dendlearn.simulators.solver.free_parameters import LaneValues
from dendlearn.simulators.solver.inputs import ALL, Batch
from dendlearn.simulators.solver.integrator import Integrator
from dendlearn.simulators.solver.lanes import WIDTH, lane_rows
from dendlearn.simulators.solver.step.work import NEVER, Checkpoints, Ends, Loss, Probes, Tape
from dendlearn.simulators.solver.trajectory import NO_ELECTRODES, Trajectory
from dendlearn.support.arrays import Floats, Integers

WHOLE_TAPE_BYTES = 200_000_000  # holds a whole trial of the paper's cell on 16 lanes
WINDOW_BYTES = 8_000_000


def trajectory_of(integrator: Integrator, batch: Batch, rows: Integers, at_once: bool) -> Trajectory:
    return (_Adaptive if integrator.layout.control else _Fixed)(integrator, batch, rows, at_once)


class _Fixed(Trajectory):
    """Every run goes on as long as the longest."""

    def _run(self, at_once: bool, may_tape_whole: bool) -> None:
        layout = self._integrator.layout
        self.batch = self.batch.part(last_step=self.batch.runs.first_step + self.steps)
        # A long run's windows grow, so that neither its tape nor its checkpoints fill the memory.
        taped = layout.taped_nodes + len(self._integrator.state.gates)
        least = math.isqrt(self.steps * layout.size // taped) // layout.block_steps
        self._blocks = max(least, self._blocks_within(WHOLE_TAPE_BYTES if may_tape_whole else WINDOW_BYTES))
        self._edges = [*range(0, max(self.steps, 1), self._blocks * layout.block_steps), self.steps]
        self._checkpoints = lane_rows(len(self._edges) - 1, layout.size, dtype=layout.dtype)
        self._first_tape = self._new_tape(0, self._blocks) if at_once and len(self._edges) == 2 else None
        probes, checkpoints = Probes(self._rows, self.recorded), Checkpoints(self._checkpoints, self._blocks)
        parts = {"probes": probes, "checkpoints": checkpoints, "tape": self._first_tape}
        self.ends = self._integrator.run(self.batch, keep_states=True, **parts)

    def _tape_rows(self) -> tuple[int, int, int, int]:
        return len(self._integrator.state.gates), len(self._integrator.state.amplitudes), 0, 0

    def _window(self, number: int, tape: Tape | None) -> Batch:
        (begin, end), runs = self._edges[number : number + 2], self.batch.runs
        window = self.batch.between(ALL, runs.first_step + begin, runs.first_step + end, runs.initial[:0])
        if tape:
            self._integrator.state.whole[:] = self._checkpoints[number]
            self._integrator.run(window, tape=tape)
        return window

    def _loss_of_window(self, loss: Loss, steps: slice) -> Loss:
        own = loss._replace(seeds=loss.seeds[steps], currents=loss.currents[steps])
        return own._replace(leaves_first_step=False) if steps.start else own

    def _differentiate(self, seeds: Floats, electrodes: Integers, sums: LaneValues, threads: int) -> Loss:
        real, (adjoint, system) = self._integrator.layout.dtype, self._new_adjoint()
        seeded = lane_rows(self.steps + 1, len(self._rows), dtype=real)
        seeded[..., : len(self.batch)] = seeds.T
        loss = self._loss(seeded[1:], electrodes, lane_rows(self.steps, len(electrodes), dtype=real))
        self._go_back(adjoint, system, loss, sums, threads)
        if settling := self.settling:
            at_rest = lane_rows(settling.steps, len(self._rows), dtype=real)
            at_rest[-1] = seeded[0]
            before = settling._loss(at_rest, NO_ELECTRODES, lane_rows(settling.steps, 0, dtype=real))
            settling._go_back(adjoint, system, before, sums, threads)
        return loss


class _Adaptive(Trajectory):
    """The number of steps is not known beforehand, so the windows are run one by one, and grow as they go."""

    def _run(self, at_once: bool, may_tape_whole: bool) -> None:
        integrator, batch, layout = self._integrator, self.batch, self._integrator.layout
        self._blocks, self._edges = self._blocks_within(WINDOW_BYTES), [0]
        self._starts: list[tuple[Batch, Floats | None, int]] = []
        blocks = self._blocks_within(WHOLE_TAPE_BYTES) if may_tape_whole else self._blocks
        tape = self._first_tape = self._new_tape("first", blocks) if at_once else None
        probes, states = Probes(self._rows, self.recorded), None
        while True:
            self._starts.append((batch, states, blocks))
            ends = integrator.run(batch, keep_states=True, probes=probes, tape=tape, blocks=blocks)
            self._edges.append(self._edges[-1] + integrator.steps_taken)
            self.ends = ends if states is None else self._joined(ends)
            if not (goes_on := self.ends.step == NEVER).any():
                return
            last = np.where(
                goes_on, batch.runs.last_step, 0
            )  # the others end at once, and keep their first end
            batch, states = (
                batch.part(last_step=last, initial=batch.runs.initial[:0]),
                integrator.state.whole.copy(),
            )
            # So that the tape is about as large as all checkpoints, each of which holds a history.
            self._blocks *= 1 + (self._blocks * layout.block_steps < 2 * len(self._starts))
            blocks, tape = self._blocks, None

    def _joined(self, ends: Ends) -> Ends:
        goes_on = self.ends.step == NEVER
        for kept, new in zip(self.ends, ends, strict=True):
            kept[goes_on] = new[goes_on]
        return self.ends

    def _tape_rows(self) -> tuple[int, int, int, int]:
        layout = self._integrator.layout
        return layout.patches.taped, 0, 2 * layout.site_count, len(self._integrator.state.clock)

    def _window(self, number: int, tape: Tape | None) -> Batch:
        batch, states, blocks = self._starts[number]
        if tape:
            if states is not None:
                self._integrator.state.whole[:] = states
            self._integrator.run(batch, tape=tape, blocks=blocks)
        return self.batch

    def _loss_of_window(self, loss: Loss, steps: slice) -> Loss:
        return loss

    def _differentiate(
        self, seeds: Floats, electrodes: Integers, sums: LaneValues, threads: int, final: Floats | None = None
    ) -> Loss:
        layout, count, (adjoint, system) = self._integrator.layout, len(self.batch), self._new_adjoint()
        by_charge = np.zeros((self.steps + 1, len(electrodes), WIDTH))
        loss = self._loss(np.ascontiguousarray(seeds, layout.dtype), electrodes, by_charge)
        self._go_back(adjoint, system, loss if final is None else loss._replace(final=final), sums, threads)
        if sums:
            by_start = adjoint.whole
            by_start[layout.voltages] = 0
            by_start[: layout.loaded_count] = system.b[: layout.loaded_count]
            np.add.at(by_start[:, :count], self._rows, loss.seeds[..., 0].T)
            if isinstance(settling := self.settling, _Adaptive):
                none = np.zeros_like(settling.recorded)
                settling._differentiate(none, NO_ELECTRODES, sums, threads, by_start.T[:count].copy())
            elif self.batch.inputs.fresh:
                layout.patches.add_initial(adjoint.gates, self.batch.model.values, sums)
        return loss._replace(currents=by_charge[:0:-1].cumsum(axis=0)[::-1])

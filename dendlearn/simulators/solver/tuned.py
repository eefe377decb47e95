"""Trials whose lanes may differ in their parameters, and a loss's gradient by all that went into them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dendlearn.cell.cell import Cell
from dendlearn.simulators.protocol import Sites, Trial, exploded
from dendlearn.simulators.solver.backward import Tallies
from dendlearn.simulators.solver.courses import (
    Adjoint,
    Course,
    go_back,
    new_adjoint,
    new_tape,
    run_course,
)
from dendlearn.simulators.solver.lanes import WIDTH
from dendlearn.simulators.solver.linearised import new_slopes
from dendlearn.simulators.solver.runs import Tape
from dendlearn.simulators.solver.simulator import NumbaSimulator
from dendlearn.simulators.solver.tuning import LaneValues, Tuning
from dendlearn.simulators.solver.variants import Variant
from dendlearn.simulators.solver.workspace import Inputs, lane_rows, prepare_inputs
from dendlearn.support.arrays import Floats, Integers

TAPE_BYTES = 8_000_000  # every stretch is run again, so a longer one would only leave the cache


class _Phase(NamedTuple):
    course: Course
    is_blocked: bool


@dataclass(frozen=True, slots=True)
class Batch:
    """Up to a lane's worth of trials that have been run."""

    trials: Sequence[Trial]
    traces: Floats  # [trial, site, sample]
    variant: Variant  # kept, since the courses' models hold its addresses
    settling: _Phase | None
    trial: _Phase


class Gradients(NamedTuple):
    weights: Floats  # [trial, synapse], per nS
    currents: Floats  # [trial, electrode, step], per nA
    parameters: dict[str, Floats]  # [trial, compartment]


class TunedSimulator(NumbaSimulator):
    """By the reference method, on one thread or two. Any instance can go back over a batch that another has run."""

    def __init__(
        self,
        cell: Cell,
        dtype: type[np.floating[Any]],
        sites: Sites,
        tuning: Tuning,
        block_spikes: bool,
        threads: int,
    ) -> None:
        super().__init__(cell, dtype, sites.watched, tuning=tuning)
        self._is_blocked, self._rows = block_spikes, self.layout.rows_of(sites)
        self._is_voltage = np.array(sites.names) == "v"
        self._late = int(not self._is_voltage.all())  # a variable appears a step after its time
        self._threads = threads
        self._tapes: dict[int, list[Tape]] = {}
        self._variant: Variant | None = None

    def forward(self, trials: Sequence[Trial]) -> Batch:
        """They are all of one duration."""
        layout, inputs = self.layout, prepare_inputs(self.layout, trials)
        variant = self._variant_for(trials)
        settling, numbers, steps = None, np.arange(len(trials)), int(inputs.steps[0])

        def phase(inputs: Inputs, states: Floats, steps: int, is_blocked: bool) -> _Phase:
            model, stride = variant.model(is_blocked), len(self._tapes_for(steps)[0].voltage) - 1
            course = run_course(self, model, inputs, numbers, 0 * numbers, states, steps, self._rows, stride)
            return _Phase(course, is_blocked)

        # The rest depends on the parameters, so the way to it is part of the trial.
        if layout.tuning.names and not inputs.fresh:
            quiet = prepare_inputs(layout, [replace(self.settling_trial(), number=t.number) for t in trials])
            settling = phase(quiet, layout.initial, int(quiet.steps[0]), False)
        states = settling.course.runs.final if settling else self.start(inputs)
        main = phase(inputs, states, steps + self._late, self._is_blocked)
        recorded = main.course.recorded.astype(float)
        traces = np.where(
            self._is_voltage[:, None],
            recorded[..., : steps + 1] + self.cell.biophysics.rest,
            recorded[..., self._late :],
        )
        return Batch(trials, traces, variant, settling, main)

    def backward(self, batch: Batch, seeds: Floats, electrodes: Integers) -> Gradients:
        """Of a loss with the derivative `seeds` by the traces. `electrodes` are compartments."""
        layout, (count, _, samples) = self.layout, seeds.shape
        seeded = lane_rows(samples + self._late, len(self._rows), dtype=self.dtype)
        with np.errstate(over="ignore"):
            seeded[:samples, self._is_voltage, :count] = seeds[:, self._is_voltage].T
            seeded[self._late :, ~self._is_voltage, :count] = seeds[:, ~self._is_voltage].T
        adjoint, variant = new_adjoint(layout), self._variant_for(batch.trials)
        sums = {name: np.zeros((WIDTH, len(self.cell.compartments))) for name in layout.tuning.differentiated}
        with np.errstate(invalid="ignore", over="ignore"):
            by_event, currents = self._back(batch.trial, variant, adjoint, seeded[1:], electrodes, sums)
            if batch.settling and sums:
                at_rest = lane_rows(batch.settling.course.edges[-1], len(self._rows), dtype=self.dtype)
                at_rest[-1] = seeded[0]
                self._back(batch.settling, variant, adjoint, at_rest, electrodes[:0], sums)
        inputs = batch.trial.course.inputs
        weights = [
            np.bincount(trial.synapse[inputs.events.spike[own]], by_event[own], len(self.cell.synapses))
            for trial, own in zip(
                batch.trials, map(slice, inputs.first_event, inputs.first_event[1:]), strict=True
            )
        ]
        found = Gradients(
            np.array(weights, float),
            1000 * currents[: samples - 1, :, :count].T.astype(float),
            {name: rows[:count] for name, rows in sums.items()},
        )
        for lane, trial in enumerate(batch.trials):
            if not all(np.isfinite(one[lane]).all() for one in (*found[:2], *found.parameters.values())):
                raise exploded(trial.number)
        return found

    def _variant_for(self, trials: Sequence[Trial]) -> Variant:
        if not (self._variant and self._variant.serves(trials)):
            self._variant = Variant(self.layout, trials)
        return self._variant

    def _tapes_for(self, steps: int) -> list[Tape]:
        """A long run's stretches grow, so that neither its tape nor its checkpoints fill the memory."""
        if steps not in self._tapes:
            least = math.isqrt(steps) // 2
            self._tapes[steps] = [new_tape(self.layout, TAPE_BYTES, least) for _ in range(self._threads)]
        return self._tapes[steps]

    def _back(
        self,
        phase: _Phase,
        variant: Variant,
        adjoint: Adjoint,
        seeds: Floats,
        electrodes: Integers,
        sums: LaneValues,
    ) -> tuple[Floats, Floats]:
        """Add to the parameters' sums, and give the gradients by event and by `[step, electrode, lane]`."""
        layout, course, patches = self.layout, phase.course, self.layout.patches
        routines = "taping", "admittance", "adjoint"
        taping, admittance, plan = (variant.plan(name, phase.is_blocked) for name in routines)
        tapes = [tape._replace(plan=taping.rows) for tape in self._tapes_for(course.edges[-1])]
        tallies = Tallies(
            nodes=layout.node_of[electrodes].astype(np.int64),
            currents=lane_rows(len(seeds), len(electrodes), dtype=self.dtype),
            axial=lane_rows(layout.taped_nodes * ("Ra" in sums), dtype=self.dtype),
            leaves_first_step=bool(course.inputs.fresh and len(course.model.first.y)),
        )
        by_event = go_back(
            self, course, new_slopes(layout, admittance.rows, plan.rows), tapes, adjoint, seeds, tallies
        )
        patches.take_sums(plan, phase.is_blocked, sums)
        if tallies.leaves_first_step:
            worths, inflow = adjoint.state.gates, adjoint.state.voltage
            patches.add_first_step(worths, inflow, tapes[0].voltage[1], phase.is_blocked, variant.lanes, sums)
        if "Ra" in sums:
            resistance = course.model.cable.resistance.reshape(len(tallies.axial), -1)
            per_gigaohm = tallies.axial / np.where(resistance > 0, resistance, np.inf).astype(float)
            sums["Ra"][:] += (layout.resistivity_map.T @ per_gigaohm).T
        return by_event, tallies.currents

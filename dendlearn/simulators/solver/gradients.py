"""The one call that differentiates trials, by weights, currents and parameters alike; and forward sensitivities."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from dendlearn.cell.cell import Cell
from dendlearn.morphology.tree import SOMA
from dendlearn.simulators.protocol import Trial
from dendlearn.simulators.settings import Settings
from dendlearn.simulators.solver.inputs import Batch
from dendlearn.simulators.solver.integrator import Integrator
from dendlearn.simulators.solver.lanes import WIDTH, lane_groups, lane_rows
from dendlearn.simulators.solver.sampling import Sampling
from dendlearn.simulators.solver.step.work import Point, Tangent, new_slopes, new_state
from dendlearn.simulators.solver.trajectory import NO_ELECTRODES, Gradients, Trajectory
from dendlearn.simulators.solver.windows import trajectory_of
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.workers import worker_count

Result = TypeVar("Result")

# Given some trials' numbers and their traces, the derivative of each one's loss by those.
Seeds = Callable[[Integers, Floats], Floats]


class BatchRunner:
    """Takes whole trials of one duration forwards and backwards, in groups that fill an integrator's lanes."""

    def __init__(self, integrators: Sequence[Integrator], trials: Sequence[Trial], cores: int = 1) -> None:
        self._integrators, self._trials, self._groups = integrators, trials, lane_groups(len(trials))
        self._threads = min(2, max(1, cores // len(integrators)))  # of each
        self._sampling = Sampling(integrators[0].layout, integrators[0].settings.sites)
        self._kept: dict[int, Trajectory] = {}

    @classmethod
    def on_workers(
        cls, cell: Cell, settings: Settings, trials: Sequence[Trial], workers: int | None
    ) -> "BatchRunner":
        cores = worker_count(workers)
        return cls([Integrator(cell, settings) for _ in lane_groups(len(trials))[:cores]], trials, cores)

    def differentiate(self, seeds: Seeds) -> list[Gradients]:
        """`seeds` is called in order, on this thread, and not for a trial that diverged."""
        found, count = [], len(self._integrators)
        for first in range(0, len(self._groups), count):
            groups = range(len(self._groups))[first : first + count]
            traces = self._forward(groups, at_once=True)
            whole = np.flatnonzero(~np.concatenate([one.ends.diverged for one in self._kept.values()]))
            if len(whole) == len(traces):
                derivative = seeds(WIDTH * first + whole, traces)
            else:
                derivative = np.zeros_like(traces)
                derivative[whole] = seeds(WIDTH * first + whole, traces[whole]) if len(whole) else 0
            found += self.backward(derivative)
        return found

    def forward(self) -> Floats:
        """The traces as `[trial, site, sample]`, for a loss that is known only later."""
        return self._forward(range(len(self._groups)), at_once=False)

    def backward(self, seeds: Floats, electrodes: Integers = NO_ELECTRODES) -> list[Gradients]:
        """Of the trials that were last run. `electrodes` are the compartments whose currents are differentiated."""
        first = min(self._kept)

        def back(group: int) -> list[Gradients]:
            trajectory, own = self._kept[group], seeds[WIDTH * (group - first) :][:WIDTH]
            own = self._sampling.transposed(own)
            return trajectory.gradients(own, electrodes, self._threads)

        return [one for part in self._map(back, list(self._kept)) for one in part]

    def _forward(self, groups: Sequence[int], at_once: bool) -> Floats:
        def run(group: int) -> Trajectory:
            integrator = self._integrators[group % len(self._integrators)]
            trials = self._trials[self._groups[group]]
            settling, rows = None, self._sampling.rows
            # The rest depends on the parameters, so the way to it is part of the trial.
            if integrator.layout.free.differentiated and integrator.layout.settles(trials[0]):
                settling = trajectory_of(integrator.spiking, integrator.settling(trials), rows, at_once=False)
            batch = integrator.prepare(
                trials, integrator.layout.restarted(settling.ends.state, 0) if settling else None
            )
            batch = batch.part(last_step=batch.runs.last_step + self._sampling.late)
            trajectory = trajectory_of(integrator, batch, rows, at_once)
            trajectory.settling = settling
            return trajectory

        self._kept.clear()
        self._kept = dict(zip(groups, self._map(run, groups), strict=True))
        return self._sampling.traces(np.concatenate([one.recorded for one in self._kept.values()]))

    def _map(self, work: Callable[[int], Result], groups: Sequence[int]) -> list[Result]:
        """A group always has the same integrator, and each of those a thread."""
        if (count := len(self._integrators)) == 1:
            return list(map(work, groups))
        with ThreadPoolExecutor(count) as threads:
            shares = list(threads.map(lambda first: list(map(work, groups[first::count])), range(count)))
        return [shares[k % count][k // count] for k in range(len(groups))]


def final_gradients(integrator: Integrator, batch: Batch) -> list[Gradients]:
    """Of the somatic voltage at the end of each run."""
    found, soma = [], integrator.layout.node_of[[SOMA]]
    for part in map(batch.part, lane_groups(len(batch))):
        trajectory = trajectory_of(integrator, part.with_own_events(), soma, at_once=True)
        found += trajectory.gradients(np.equal.outer(part.steps[:, None], range(trajectory.steps + 1)))
    return found


def sensitivities(
    integrator: Integrator, trial: Trial, group: Integers, groups: int
) -> Iterator[tuple[slice, Floats]]:
    """∂v_soma/∂w as `[group, step]`, a few groups at a time, for the weight that each group of spikes shares."""
    layout, state, batch = integrator.layout, integrator.state, integrator.prepare([trial])
    batch, before = batch.part(np.zeros(WIDTH, np.int64)), new_state(layout)
    point = Point(before.voltage, state.voltage, before.gates, state.gates, state.amplitudes)
    for some in lane_groups(groups):
        lane = (group[batch.inputs.events.spike] - some.start).astype(np.int64)
        soma = lane_rows(batch.runs.last_step[0] + 1, dtype=layout.dtype)
        tangent = Tangent(new_state(layout), before, lane, np.zeros(1, np.int64), soma)
        integrator.run(batch, tangent=tangent, point=point, slopes=new_slopes(layout))
        if not np.isfinite(soma).all():
            trial.explode()
        yield some, soma.T[: some.stop - some.start]

"""The Numba solver behind the `Simulator` protocol."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from dendlearn.cell.cell import Cell
from dendlearn.simulators.protocol import UPSWING, Configured, Sites, Trial, diverged, last_steps
from dendlearn.simulators.schemes import REFERENCE, Scheme
from dendlearn.simulators.solver.forward import new_clocks, simulate_runs
from dendlearn.simulators.solver.lanes import WIDTH
from dendlearn.simulators.solver.model import Model, layout_of
from dendlearn.simulators.solver.resampling import interpolation
from dendlearn.simulators.solver.runs import Probes, Stretches, Tape, Watch
from dendlearn.simulators.solver.tuning import UNTUNED, Tuning
from dendlearn.simulators.solver.workspace import Inputs, lane_rows, new_scratch, new_state, prepare_inputs
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.steps import nearest_step
from dendlearn.support.turns import outside_python

_USUAL_SPIKES = 32  # in one run; a batch that has more is run again


@dataclass(frozen=True, slots=True)
class Lookbacks:
    """Somatic spikes, each with the cell's state a given time before it, or at 0 if that is later."""

    trial: Integers
    crossing: Integers  # steps
    start: Integers  # steps
    state: Floats
    all_crossings: int  # also those that were not reported


def reported_spikes(watch: Watch) -> tuple[Integers, ...]:
    """Each one's run, and its number within that run."""
    return np.nonzero(np.arange(watch.step.shape[1]) < watch.reported[:, None])


@lru_cache(64)
def _steps(time: float, dt: float) -> int:
    """Training asks for the same few in every trial."""
    return int(nearest_step(time, dt))


class NumbaSimulator(Configured):
    def __init__(
        self,
        cell: Cell,
        dtype: type[np.floating[Any]] = np.float32,
        watched: Sequence[str] = (),
        scheme: Scheme = REFERENCE,
        tuning: Tuning = UNTUNED,
    ) -> None:
        self.layout = layout_of(cell, dtype, watched, scheme, tuning)
        self.cell, self.dt, self.dtype, self.scheme = cell, self.layout.dt, dtype, scheme
        self.scratch = new_scratch(self.layout)
        self.state, self._clocks = new_state(self.layout), new_clocks(dtype)
        self._rings: dict[int, Floats] = {}
        self._no_probes = Probes(np.zeros(0, np.int64), np.zeros((0, 0, 0), dtype))
        none = np.zeros((0, 0, 0), dtype)
        self._no_tape = Tape(none, np.zeros((0, 0), dtype), none, none, none, np.zeros((0, 0), np.int64))

    def record(
        self,
        trials: Sequence[Trial],
        compartments: Integers,
        *,
        block_spikes: bool = False,
        variables: Sequence[str] = (),
    ) -> Floats:
        sites = Sites(compartments, names := list(variables) or ["v"] * len(compartments))
        watched = sites.watched
        simulator = NumbaSimulator(self.cell, self.dtype, watched, self.scheme) if watched else self
        rows, inputs = simulator.layout.rows_of(sites), prepare_inputs(simulator.layout, trials)
        # A step works out the variables of its start, so they appear one step later.
        late = int(bool(watched))
        found = np.zeros((len(trials), len(rows), inputs.steps.max() + 1 + late), self.dtype)
        runs = simulator.plan(inputs, last_step=inputs.steps + late)
        simulator.run(inputs, runs, block_spikes=block_spikes, probes=Probes(rows, found))
        values = np.add(found[..., : found.shape[2] - late], self.cell.biophysics.rest, dtype=float)
        for row in np.flatnonzero(np.array(names) != "v"):
            values[:, row] = found[:, row, 1:]
        if self.scheme.is_resampled:
            lines = self.to_own_steps(values.shape[2], max(trial.duration for trial in trials))
            own = np.empty((*values.shape[:2], lines.shape[0]))
            for trace in np.ndindex(values.shape[:2]):
                own[trace] = lines @ values[trace]
            return own
        return values

    def to_own_steps(self, samples: int, duration: float) -> Any:
        """The matrix that gives a trace at the cell's own steps."""
        return interpolation(
            samples, self.scheme.stride, _steps(float(duration), self.cell.biophysics.dt) + 1
        )

    def start(self, inputs: Inputs) -> Floats:
        """The state from which these trials start."""
        layout = self.layout
        if inputs.fresh:
            return layout.initial
        if layout.rest is None:
            settling = self.plan(idle := prepare_inputs(layout, [self.settling_trial()]), keep_final=True)
            self.run(idle, settling)
            layout.rest = settling.final[0]
        return layout.rest

    def settling_trial(self) -> Trial:
        weights, duration = self.cell.synapses.weight, self.cell.spiking.settling_time
        return Trial(np.zeros(0, np.int64), np.zeros(0), weights, duration, fresh=True)

    def first_spikes(self, trials: Sequence[Trial], after: float) -> Floats:
        inputs = prepare_inputs(self.layout, trials)
        watch = self.watch(len(trials), after=self.steps(after), spikes=1)
        self.run(inputs, self.plan(inputs), watch=watch)
        return np.where(watch.reported > 0, watch.step[:, 0] * self.dt, np.nan)

    def histories(
        self, inputs: Inputs, spikes: Lookbacks, span: float, *, block_spikes: bool
    ) -> Iterator[Floats]:
        """At every synaptic site, up to each spike's credited time. A lane's worth at a time, as they are large."""
        nodes = self.layout.node_of[self.cell.synapse_sites[0]]
        end = np.maximum(spikes.crossing - self.steps(UPSWING), spikes.start)
        for first in range(0, len(end), WIDTH):
            some = slice(first, first + WIDTH)
            steps = (end - spikes.start)[some]
            probes = Probes(nodes, np.empty((len(steps), len(nodes), steps.max() + 1), self.dtype))
            runs = self.plan(inputs, spikes.trial[some], spikes.start[some], end[some], spikes.state[some])
            self.run(inputs, runs, block_spikes=block_spikes, probes=probes)
            for voltage, last in zip(probes.voltage, steps, strict=True):
                yield np.add(
                    last_steps(voltage, last, self.steps(span)), self.cell.biophysics.rest, dtype=float
                )

    def synapse_voltages_at(self, inputs: Inputs, spikes: Lookbacks, steps: Integers) -> Floats:
        """In mV as [somatic spike, synapse], from running on to these steps with spiking."""
        rerun = self.plan(inputs, spikes.trial, spikes.start, steps, spikes.state, keep_final=True)
        self.run(inputs, rerun)
        return self.layout.synapse_voltages(rerun.final).astype(float)

    def close(self) -> None:
        self._rings.clear()

    def steps(self, time: float) -> int:
        return _steps(float(time), self.dt)

    def isolated_spikes(self, inputs: Inputs, *, lookback: float, initial: Floats) -> Lookbacks:
        """Every spike that has a whole lookback before it, with no other spike in that."""
        back = self.steps(lookback)
        room = int(inputs.steps.max()) // back + 1
        watch = self.watch(len(inputs.steps), after=back, spikes=room, lookback=back, quiet=back)
        self.run(inputs, self.plan(inputs, initial=initial), watch=watch)
        return self.rewind(inputs, watch)

    def every_spike(
        self, inputs: Inputs, runs: Stretches, lookback: int, probes: Probes | None = None
    ) -> Watch:
        """Simulate the runs, with room to report all their spikes."""
        room = _USUAL_SPIKES
        while True:
            watch = self.watch(len(runs.first_step), after=0, spikes=room, lookback=lookback)
            self.run(inputs, runs, watch=watch, probes=probes)
            if (most := int(watch.crossings.max())) <= room:
                return watch
            room = most

    def rewind(self, inputs: Inputs, watch: Watch) -> Lookbacks:
        """The spikes that a watch reported. Their states are rerun from its checkpoints, if it kept any."""
        trial, spike = reported_spikes(watch)
        crossing, states, block = watch.step[trial, spike], watch.state[trial, spike], self.layout.block_steps
        start = np.maximum(crossing - watch.lookback, 0)
        if watch.lookback:
            # Lanes wait for each other, so reruns of like length go together.
            order = np.argsort(start % block)
            ends = start[order]
            rerun = self.plan(inputs, trial[order], ends - ends % block, ends, states[order], keep_final=True)
            self.run(inputs, rerun)
            states[order] = rerun.final
        return Lookbacks(trial, crossing, start, states, int(watch.crossings.sum()))

    def plan(
        self,
        inputs: Inputs,
        trial: Integers | None = None,
        first_step: Integers | None = None,
        last_step: Integers | None = None,
        initial: Floats | None = None,
        *,
        keep_final: bool = False,
    ) -> Stretches:
        """Runs of these trials between these steps; by default of each whole trial."""
        trial = np.arange(len(inputs.steps)) if trial is None else trial
        return Stretches(
            trial=trial.astype(np.int64),
            first_step=np.zeros(len(trial), np.int64) if first_step is None else first_step,
            last_step=inputs.steps[trial] if last_step is None else last_step,
            first_event=inputs.first_event[trial],
            end_event=inputs.first_event[trial + 1],
            own_electrodes=inputs.own_electrodes[trial],
            current=inputs.current[trial],
            current_steps=inputs.current_steps[trial],
            passive=inputs.passive[trial],
            fresh=inputs.fresh,
            initial=np.atleast_2d(self.start(inputs) if initial is None else initial),
            final=np.empty((len(trial) if keep_final else 0, self.layout.size), self.dtype),
            diverged_at=np.full(len(trial), -1),
        )

    def run(
        self,
        inputs: Inputs,
        runs: Stretches,
        *,
        block_spikes: bool = False,
        model: Model | None = None,
        watch: Watch | None = None,
        probes: Probes | None = None,
        tape: Tape | None = None,
    ) -> None:
        with outside_python():
            simulate_runs(
                model or (self.layout.blocked if block_spikes else self.layout.spiking),
                self.state,
                self.scratch,
                self._clocks,
                inputs.events,
                inputs.electrodes,
                runs,
                watch or self.watch(len(runs.first_step), after=0, spikes=0),
                probes or self._no_probes,
                tape or self._no_tape,
            )
        if runs.diverged_at.max(initial=-1) >= 0:
            run = np.argmax(runs.diverged_at >= 0)
            raise diverged(runs.diverged_at[run] * self.dt, inputs.numbers[runs.trial[run]])

    def watch(self, runs: int, *, after: int, spikes: int, lookback: int = 0, quiet: int = 0) -> Watch:
        depth = (lookback + 1) // self.layout.block_steps + 2 if lookback else 0
        if depth not in self._rings:
            self._rings[depth] = lane_rows(depth, self.layout.size, dtype=self.dtype)
        return Watch(
            after=after,
            quiet=quiet,
            stop=spikes == 1 and not quiet,
            lookback=lookback,
            checkpoints=self._rings[depth],
            spacing=1,
            crossings=np.zeros(runs, np.int64),
            reported=np.zeros(runs, np.int64),
            step=np.zeros((runs, spikes), np.int64),
            state=np.empty((runs, spikes, self.layout.size if lookback else 0), self.dtype),
        )

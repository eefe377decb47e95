"""The one call that runs trials, and the memory that it works in."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any

import numpy as np

from dendlearn.cell.cell import Cell
from dendlearn.simulators.codegen.patches import ALONE
from dendlearn.simulators.protocol import Configured, Trial
from dendlearn.simulators.settings import DEFAULTS, Settings
from dendlearn.simulators.solver.inputs import Batch, whole_trials
from dendlearn.simulators.solver.lanes import WIDTH, aligned
from dendlearn.simulators.solver.layout import layout_of
from dendlearn.simulators.solver.model import Model
from dendlearn.simulators.solver.step.loop import ADAPTIVE, FIXED, integrate
from dendlearn.simulators.solver.step.work import (
    NEVER,
    Checkpoints,
    Clocks,
    Ends,
    Plans,
    Probes,
    SpikeDetection,
    Tape,
    Work,
    new_state,
    new_system,
)
from dendlearn.support.arrays import Floats
from dendlearn.support.steps import nearest_step
from dendlearn.support.turns import outside_python

_SPARE_CHECKPOINTS = 3  # for the short steps of an upswing


@lru_cache(64)
def _steps(time: float, dt: float) -> int:
    """Training asks for the same few in every trial."""
    return int(nearest_step(time, dt))


class Integrator(Configured):
    """An instance serves one thread."""

    def __init__(self, cell: Cell, settings: Settings = DEFAULTS) -> None:
        self.cell, self.settings, self.layout = cell, settings, (layout := layout_of(cell, settings))
        self.dt, self.state, none = layout.dt, new_state(layout), np.zeros((0, 0, 0), layout.dtype)
        self._model: Model | None = None
        # The same rows of lanes for the same purpose and shape. Pages that are never written cost no memory.
        self.memory = cache(lambda purpose, *shape: aligned((*shape, WIDTH), layout.dtype, np.empty))
        self._constants = tuple(
            one.constants(layout) for one in (ADAPTIVE if layout.control else FIXED).phases
        )
        self.steps_taken = 0  # by the loop, in its latest run
        self._usual = {
            "state": self.state,
            "system": new_system(layout),
            "clocks": Clocks(*np.zeros((9, WIDTH), np.int64), *np.zeros((6, WIDTH), layout.dtype)),
            "probes": Probes(np.zeros(0, np.int64), none),
            "tape": Tape(
                none, np.zeros((1, 0, 0), layout.dtype), none, np.zeros((0, 0), layout.dtype), none, none
            ),
        }

    def steps(self, time: float) -> int:
        return _steps(float(time), self.dt)

    def prepare(self, trials: Sequence[Trial], initial: Floats | None = None) -> Batch:
        """From these states, or else from those that the trials ask for."""
        layout = self.layout
        if initial is None and trials[0].start:
            initial = np.array([layout.restored(trial.start) for trial in trials if trial.start])
        elif initial is None and layout.settles(trials[0]):
            initial = self._rest(trials)
        if not (self._model and self._model.serves(trials)):
            self._model = Model(layout, trials)
        if initial is None:  # a fixed first step sees to what the parameters change
            is_by_lane = layout.control and self._model.values
            initial = layout.initial_states(self._model.values) if is_by_lane else layout.initial
        return whole_trials(self._model, trials, np.atleast_2d(initial))

    def _rest(self, trials: Sequence[Trial]) -> Floats:
        """It depends on the parameters, so it is kept only for the cell's own."""
        layout, is_by_lane = self.layout, bool(self.layout.free.by_lane)
        if layout.rest is not None:
            return layout.rest
        shared = replace(trials[0], number=None, on_failure=None)
        rest = self.spiking.run(self.settling(trials if is_by_lane else [shared]), keep_states=True).state
        rest = layout.restarted(rest, 0)
        layout.rest = None if is_by_lane else rest
        return rest

    def settling(self, trials: Sequence[Trial]) -> Batch:
        """The way to the rest that these trials start from."""
        quiet: dict[str, Any] = {"synapse": np.zeros(0, np.int64), "time": np.zeros(0), "injection": None}
        quiet |= {"duration": self.cell.spiking.settling_time, "current": 0.0, "fresh": True}
        return self.prepare([replace(trial, **quiet) for trial in trials])

    def run(self, batch: Batch, *, keep_states: bool = False, **parts: Any) -> Ends:
        """`parts` are those of `Work` that say what to keep. A run that diverges tells its trial."""
        layout, count = self.layout, len(batch)
        states = np.empty((count if keep_states else 0, layout.size), layout.dtype)
        ends = Ends(np.full(count, NEVER), np.zeros(count, bool), np.zeros(count, bool), states)
        parts = {name: part for name, part in parts.items() if part}
        detection = parts["detection"] = parts.get("detection") or self.detection(count)
        # A ring of as many blocks as a spike's lookback can reach into.
        depth = (detection.lookback + 1) // layout.block_steps + 2 if detection.lookback else 0
        depth += _SPARE_CHECKPOINTS if depth and layout.control else 0
        parts.setdefault("checkpoints", Checkpoints(self.memory("ring", depth, layout.size)))
        step = "taping" if "tape" in parts else ALONE if count == 1 else "step"
        routines = (step, "admittance", "tangent") if "tangent" in parts else (step,) * 3
        work = self.work(batch, routines, ends=ends, **self._usual | parts)
        with outside_python():
            self.steps_taken = integrate(work)
        for run in ends.diverged.nonzero()[0]:
            trial = batch.trials[batch.runs.trial[run]]
            (trial.stall if ends.stalled[run] else trial.diverge)(ends.step[run] * self.dt)
        return ends

    def work(self, batch: Batch, routines: Sequence[str], **parts: Any) -> Work:
        """`routines` name those of `Plans`."""
        model, blocked, receptors = batch.model, self.settings.is_blocked, self.layout.receptors
        first, plans = model.first_step(blocked), Plans(*(model.plan(one, blocked).rows for one in routines))
        fixed = model.cable, receptors, self.layout.control, first, plans, self._constants
        return Work(*fixed, batch.inputs, batch.runs, **parts)

    def detection(self, runs: int, spikes: int = 0, after: int = 0, lookback: int = 0) -> SpikeDetection:
        """With room for so many spikes in each run."""
        states = np.empty((runs, spikes, self.layout.size if lookback else 0), self.layout.dtype)
        counts, steps = np.zeros((2, runs), np.int64), np.zeros((runs, spikes), np.int64)
        return SpikeDetection(counts[0], counts[1], steps, states, after, lookback)

    def close(self) -> None:
        self.memory.cache_clear()

"""The size of a study, and its cost from a few trials timed on this machine."""

import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from itertools import islice
from typing import Any

import numpy as np

from dendlearn.cell.cell import Cell
from dendlearn.inputs.binding import TRIAL_DURATION, FeatureBinding
from dendlearn.inputs.patterns import draw_patterns
from dendlearn.kernels.calibration import needs_calibration
from dendlearn.kernels.library import ON_THE_SPOT, stored_kernel
from dendlearn.kernels.sampling import DURATION
from dendlearn.learning.condition import KERNEL_RULES, AnyCell, Training
from dendlearn.learning.reduced import ReducedSimulator
from dendlearn.reduced.cell import draw_reduced_weights, excitatory_afferents
from dendlearn.runs.recipes import CELL_KEYS, Settings, any_cell_from, pick
from dendlearn.runs.study import Study, task_from, training_from
from dendlearn.simulators.backends import lane_count, open_simulator
from dendlearn.simulators.protocol import Simulator, Trial
from dendlearn.support.errors import DendlearnError

# In plain trials of the Numba solver. Those that docs/performance.md does not measure are estimates.
_RULE_COST = {
    "kernel": 0.85,
    "time-kernel": 0.85,
    "extended-kernel": 1.8,
    "current-error": 1.1,
    "exact": 1.0,
    "gradient": 3.0,
}
_REDUCED_COST = 1.5  # in that model's own plain trials
_ONLINE_COST = 1.7  # for the same simulated time
_NEURON_COST = 70.0
_KERNEL_COST = 1.8 * ON_THE_SPOT * DURATION / TRIAL_DURATION
_FILES_SECONDS = 0.05  # per condition
_TIMED_CELLS = 8  # further cells are taken to cost their mean


@dataclass(frozen=True, slots=True)
class SweepPlan:
    """`trials` and `core_seconds` are for the whole study, if no replicate stops early."""

    conditions: int
    replicates: int
    trials: int
    kernels_to_fit: int
    core_seconds: float

    def summary(self, cores: int) -> str:
        kernels = f", {self.kernels_to_fit:,} kernels to fit" if self.kernels_to_fit else ""
        duration = timedelta(seconds=max(1, round(self.core_seconds / cores)))
        return (
            f"{self.conditions:,} conditions, {self.replicates:,} replicates, up to {self.trials:,} trials{kernels}.\n"
            f"Estimated time: {duration} on {cores} cores ({self.core_seconds / 3600:.2g} core-hours)."
        )


def estimate(study: Study) -> SweepPlan:
    cells: dict[Any, tuple[float, bool]] = {}  # seconds per trial, and whether a kernel must be fitted
    counted, replicates, trials, seconds = set(), 0, 0, 0.0
    for point in study.points():
        settings = study.settings(point)
        key = tuple(pick(settings, CELL_KEYS).items())
        if key not in cells:
            timed = [cost for cost, _ in islice(cells.values(), _TIMED_CELLS)]
            cells[key] = _measure(settings) if len(timed) < _TIMED_CELLS else (float(np.mean(timed)), True)
        per_trial, needs_kernel = cells[key]
        count, rule = settings.get("replicates", 10), training_from(settings).rule
        patterns = count * task_from(settings).size ** 2
        taught, tested = patterns * settings.get("epochs", 1000), patterns * settings.get("test_trials", 20)
        slowdown = _NEURON_COST if settings.get("backend") == "neuron" else 1.0
        seconds += _FILES_SECONDS + per_trial * slowdown * (
            rule_cost(training_from(settings)) * taught + tested
        )
        if needs_kernel and rule in KERNEL_RULES and not settings.get("kernel") and key not in counted:
            counted.add(key)
            seconds += per_trial * _KERNEL_COST
        replicates, trials = replicates + count, trials + taught + tested
    return SweepPlan(len(study), replicates, trials, len(counted), seconds)


def rule_cost(training: Training) -> float:
    if training.rule == "online":
        return _ONLINE_COST * training.presentation / TRIAL_DURATION
    return _RULE_COST.get(training.rule, _REDUCED_COST)


def _measure(settings: Settings) -> tuple[float, bool]:
    with suppress(DendlearnError):  # reported when that condition's turn comes
        cell = any_cell_from(settings)
        needs_kernel = isinstance(cell, Cell) and (needs_calibration(cell) or stored_kernel(cell) is None)
        return _seconds_per_trial(cell), needs_kernel
    return 0.0, False


def _seconds_per_trial(cell: AnyCell) -> float:
    rng = np.random.default_rng(0)
    simulator: Simulator | ReducedSimulator
    if isinstance(cell, Cell):
        simulator, excitatory, weights = open_simulator(cell), cell.synapses.excitatory, cell.synapses.weight
    else:
        simulator, weights = ReducedSimulator(cell), draw_reduced_weights(cell, rng)
        excitatory = excitatory_afferents(cell)
    patterns = draw_patterns(FeatureBinding(), excitatory, rng)
    trials = [Trial(*patterns.draw(0, rng), weights, TRIAL_DURATION) for _ in range(lane_count("numba"))]
    times = []
    for _ in range(3):  # the first may compile
        started = time.thread_time()
        simulator.first_spikes(trials, after=TRIAL_DURATION)
        times.append(time.thread_time() - started)
    return min(times) / len(trials)

"""How long training will take, from a few trials timed on this machine."""

import time
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from dendlearn.inputs.tasks.binding import TRIAL_DURATION, FeatureBinding
from dendlearn.simulators.backends import lane_count
from dendlearn.simulators.protocol import Trial
from dendlearn.simulators.schemes import Scheme
from dendlearn.support.errors import DendlearnError, warn
from dendlearn.training.cell_kinds import AnyCell, kind_of
from dendlearn.training.condition import Condition

NEURON_COST = 30.0  # in plain trials of the Numba solver
_LEARNING_SECONDS = 1e-4  # of a trial, outside the solver. Only the adaptive method makes them count
MANY_DAYS = 2.0

_DAY = 86_400  # seconds
_SLOWEST_TRIAL = 1.0  # seconds. Work that is short even at this rate is not timed


def seconds_per_trial(cell: AnyCell, scheme: Scheme) -> float:
    rng, kind = np.random.default_rng(0), kind_of(cell)
    patterns, weights = FeatureBinding().for_replicate(cell, rng), kind.draw_weights(rng)
    trials = [Trial(*patterns.draw_rows(0, rng), weights, TRIAL_DURATION) for _ in range(lane_count("numba"))]
    times = []
    with kind.simulator("numba", scheme) as simulator:
        for _ in range(3):  # the first may compile
            started = time.thread_time()
            simulator.first_spikes(trials, after=TRIAL_DURATION)
            times.append(time.thread_time() - started)
    return min(times) / len(trials) + _LEARNING_SECONDS * scheme.is_adaptive


def warn_of_many_days(trials: Mapping[Condition, int], cores: int) -> None:
    """From the trials that each condition has left. The one with the most work is timed for all."""
    work = {condition: count * _trial_cost(condition) for condition, count in trials.items()}
    if (plain_trials := sum(work.values()) / cores) * _SLOWEST_TRIAL < MANY_DAYS * _DAY:
        return
    condition = max(work, key=work.__getitem__)
    with suppress(DendlearnError):  # training says what is wrong
        if (days := plain_trials * seconds_per_trial(condition.cell, condition.scheme) / _DAY) >= MANY_DAYS:
            warn(
                f"This is up to {sum(trials.values()):,} trials, which may take about {days:,.0f} days on {cores} "
                f"core{'s' * (cores > 1)} if no replicate stops early. To finish sooner, lower --replicates, "
                "--epochs or --size."
            )


def _trial_cost(condition: Condition) -> float:
    """In plain trials of the Numba solver."""
    backend = NEURON_COST if condition.training.backend == "neuron" else 1.0
    return backend * getattr(condition.rule, "cost", 1.0) * condition.task.duration / TRIAL_DURATION

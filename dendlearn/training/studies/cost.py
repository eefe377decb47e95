"""The size of a study, and its cost from a few trials timed on this machine."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from dendlearn.inputs.tasks.binding import TRIAL_DURATION
from dendlearn.plasticity.kernels.library import ON_THE_SPOT
from dendlearn.plasticity.kernels.sampling import DURATION
from dendlearn.simulators.names import METHODS
from dendlearn.simulators.schemes import ADAPTIVE, REFERENCE
from dendlearn.support.arguments import validated
from dendlearn.support.errors import DendlearnError
from dendlearn.support.text import StrPath
from dendlearn.training.cell_kinds import kind_of
from dendlearn.training.estimating import NEURON_COST, seconds_per_trial
from dendlearn.training.studies.recipes import CELL_KEYS, Settings, any_cell_from, pick
from dendlearn.training.studies.study import read_study, rule_from, task_from, training_from

# In plain trials of the Numba solver. Those that docs/performance.md does not measure are estimates.
_KERNEL_COST = {
    method: factor * ON_THE_SPOT * DURATION / TRIAL_DURATION
    for method, factor in {"adaptive": 0.8, "reference": 2.2}.items()
}
_FILES_SECONDS = 0.05  # per condition
_TIMED_CELLS = 8  # further cells are taken to cost their mean


@validated
@dataclass(frozen=True, slots=True)
class SweepPlan:
    """The size of a study and an estimate of its cost, from `plan_sweep`. It assumes that no replicate stops early.

    Attributes:
        conditions: The number of combinations of settings on the grid.
        replicates: The number of neurons that are trained, over all conditions.
        trials: The number of training and test trials, over all conditions.
        kernels_to_fit: How many cells need a plasticity kernel that has yet to be fitted.
        core_seconds: The estimated time of the whole study on one core of this machine, in s.

    Example:
        >>> plan = dl.plan_sweep({"code": ["rate", "burst"], "replicates": 10, "epochs": 100})
        >>> print(plan.summary(cores=4))  # doctest: +ELLIPSIS
        2 conditions, 20 replicates, up to 9,600 trials.
        Estimated time: ... on 4 cores (... core-hours).
    """

    conditions: int
    replicates: int
    trials: int
    kernels_to_fit: int
    core_seconds: float

    def summary(self, cores: int) -> str:
        """Give the study's size and its estimated time as two lines of text.

        Args:
            cores: How many cores will share the work.
        """
        kernels = f", {self.kernels_to_fit:,} kernels to fit" if self.kernels_to_fit else ""
        duration = timedelta(seconds=max(1, round(self.core_seconds / cores)))
        return (
            f"{self.conditions:,} conditions, {self.replicates:,} replicates, up to {self.trials:,} trials{kernels}.\n"
            f"Estimated time: {duration} on {cores} cores ({self.core_seconds / 3600:.2g} core-hours)."
        )


class _Cost(NamedTuple):
    """Seconds per trial of one cell, by method."""

    reference: float
    adaptive: float
    lacks_kernel: tuple[str, ...] = METHODS


@validated
def plan_sweep(study: StrPath | Mapping[str, Any]) -> SweepPlan:
    """Check a study without training it, and estimate its cost by timing a few trials on this machine.

    Args:
        study: A TOML file or a dict of settings, as for `sweep`.

    Returns:
        Its numbers of conditions, replicates and trials, and the estimated time.

    Example:
        >>> plan = dl.plan_sweep({"code": ["rate", "burst"], "size": [2, 3, 4], "replicates": 5})
        >>> plan.conditions, plan.replicates
        (6, 30)
    """
    grid = read_study(study)
    cells: dict[Any, _Cost] = {}
    counted, replicates, trials, seconds = set(), 0, 0, 0.0
    for point in grid.points():
        settings = grid.settings(point)
        key = tuple(pick(settings, CELL_KEYS).items())
        if key not in cells:
            timed = [cost[:2] for cost in islice(cells.values(), _TIMED_CELLS)]
            cells[key] = _measure(settings) if len(timed) < _TIMED_CELLS else _Cost(*np.mean(timed, axis=0))
        cost, training, rule = cells[key], training_from(settings), rule_from(settings)
        patterns = training.replicates * task_from(settings).size ** 2
        taught, tested = patterns * training.epochs, patterns * training.test_trials
        plain = cost.reference * (NEURON_COST if training.backend == "neuron" else 1.0)
        is_allowed = training.method != "reference" and training.backend == "numba"
        method = "adaptive" if is_allowed and cost.adaptive != cost.reference else "reference"
        seconds += (
            _FILES_SECONDS + (cost.adaptive if is_allowed else plain) * rule.cost * taught + plain * tested
        )
        needs_own_kernel = rule.needs.kernel and not settings.get("kernel")
        if needs_own_kernel and method in cost.lacks_kernel and key not in counted:
            counted.add(key)
            seconds += cost.reference * _KERNEL_COST[method]
        replicates, trials = replicates + training.replicates, trials + taught + tested
    return SweepPlan(len(grid), replicates, trials, len(counted), seconds)


def _measure(settings: Settings) -> _Cost:
    with suppress(DendlearnError):  # reported when that condition's turn comes
        kind = kind_of(cell := any_cell_from(settings))
        reference = seconds_per_trial(cell, REFERENCE)
        adaptive = reference if kind.obstacle_to_adaptive() else seconds_per_trial(cell, ADAPTIVE)
        return _Cost(reference, adaptive, tuple(filter(kind.lacks_kernel, METHODS)))
    return _Cost(0.0, 0.0, ())

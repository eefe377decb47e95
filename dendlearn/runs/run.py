"""The result of training."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from dendlearn.inputs.patterns import Patterns
from dendlearn.inputs.tasks import Stimuli, Task, split, task_label
from dendlearn.kernels.kernel import Kernel
from dendlearn.learning.condition import AnyCell, Condition, Training
from dendlearn.learning.learner import Replicate, draw_test_trials, initial_weights, replicate_patterns
from dendlearn.runs.settings import describe
from dendlearn.simulators.neuron.standalone.build_mechanisms import neuron_version
from dendlearn.simulators.protocol import Trial
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.errors import InputError, require_count
from dendlearn.support.versions import software_versions

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """Trained replicates of one cell on one task. Every array has a row per replicate."""

    cell: AnyCell
    task: Task
    kernel: Kernel | None
    settings: dict[str, Any]
    versions: dict[str, str]
    weights: Floats  # nS; without a unit for a reduced cell
    initial_weights: Floats
    errors: Floats  # the share of wrong answers in each training epoch; NaN once training has stopped
    pattern_accuracy: Floats  # the share of right answers to each pattern's test trials, or NaN
    baselines: dict[str, Floats] = field(default_factory=dict)  # of `fit`: other models' accuracies
    _patterns: list[Stimuli] = field(kw_only=True)

    @property
    def accuracy(self) -> Floats:
        """The share of test trials answered correctly, by each replicate that was tested."""
        tested = self.pattern_accuracy[np.isfinite(self.pattern_accuracy).any(axis=1)]
        return np.asarray(np.nanmean(tested, axis=1).round(12))

    @property
    def epochs(self) -> Integers:
        """How many epochs each replicate trained for."""
        return np.asarray(np.isfinite(self.errors).sum(axis=1))

    @cached_property
    def labels(self) -> Booleans:
        """Whether each pattern is one to spike for."""
        return np.array([patterns.labels for patterns in self._patterns])

    def plot(self) -> "Figure":
        """Draw the learning curves, the test accuracies and the learned weights."""
        from dendlearn.plots.learning import plot_run

        return plot_run(self)

    def __repr__(self) -> str:
        return f"Run({self.cell!r}, {task_label(self.task)}, {len(self.weights)} replicates)"


def condition_of(run: Run) -> Condition:
    return Condition(run.cell, run.task, Training(**run.settings["training"]), run.kernel)


def binding_patterns(run: Run) -> list[Patterns]:
    if not isinstance(run, Run):
        raise InputError(f"This needs a Run, not {run!r}. Open a folder with dendlearn.load_run.")
    if not (patterns := [one for one in run._patterns if isinstance(one, Patterns)]):
        raise InputError("This analysis compares the features of a pattern, and a recording has none.")
    return patterns


def collect(condition: Condition, replicates: list[Replicate]) -> Run:
    errors = np.full((len(replicates), max(len(replicate.errors) for replicate in replicates)), np.nan)
    patterns = [replicate_patterns(condition, replicate.number) for replicate in replicates]
    tested = np.full((len(replicates), len(patterns[0].labels)), np.nan)
    for replicate in replicates:
        errors[replicate.number, : len(replicate.errors)] = replicate.errors
        tested[replicate.number, split(condition.task, replicate.number)[1]] = replicate.tested
    backend = condition.training.backend
    return Run(
        cell=condition.cell,
        task=condition.task,
        kernel=condition.kernel,
        settings=describe(condition),
        versions=software_versions() | ({"neuron": neuron_version()} if backend == "neuron" else {}),
        weights=np.array([replicate.weights for replicate in replicates]),
        initial_weights=np.array([initial_weights(condition, replicate.number) for replicate in replicates]),
        errors=errors,
        pattern_accuracy=tested,
        _patterns=patterns,
    )


def replay_test_trials(run: Run, replicate: int, pattern: int) -> list[Trial]:
    require_count("replicate", replicate, 0, len(run.weights) - 1)
    return draw_test_trials(
        condition_of(run), replicate, run._patterns[replicate], pattern, run.weights[replicate]
    )

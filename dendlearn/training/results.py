"""Making a `Run` of finished replicates, and getting back from it to their trials."""

import numpy as np

from dendlearn.inputs.tasks.binding_patterns import BindingPatterns, with_features
from dendlearn.simulators.neuron.standalone.build_mechanisms import neuron_version
from dendlearn.simulators.protocol import Trial
from dendlearn.support.arguments import require_count
from dendlearn.support.errors import InputError
from dendlearn.support.versions import software_versions
from dendlearn.training.condition import Condition
from dendlearn.training.options import EARLIER, Training
from dendlearn.training.replicate import Replicate, draw_test_trials, initial_weights, replicate_patterns
from dendlearn.training.run import Run
from dendlearn.training.settings import describe


def training_of(run: Run) -> Training:
    return Training(**EARLIER | run.settings["training"])


def binding_patterns(run: Run) -> list[BindingPatterns]:
    if not isinstance(run, Run):
        raise InputError(f"This needs a Run, not {run!r}. Open a folder with dendlearn.load_run.")
    if not (patterns := with_features(run._patterns)):
        raise InputError(
            "This analysis compares the features of a FeatureBinding, and this run's task has none."
        )
    return patterns


def collect(condition: Condition, replicates: list[Replicate]) -> Run:
    errors = np.full((len(replicates), max(len(replicate.errors) for replicate in replicates)), np.nan)
    patterns = [replicate_patterns(condition, replicate.number) for replicate in replicates]
    tested = np.full((len(replicates), len(patterns[0].labels)), np.nan)
    for replicate in replicates:
        errors[replicate.number, : len(replicate.errors)] = replicate.errors
        tested[replicate.number, condition.task.split(replicate.number)[1]] = replicate.tested
    backend = condition.training.backend
    return Run(
        cell=condition.cell,
        task=condition.task.given,
        kernel=condition.kernel,
        settings=describe(condition),
        versions=software_versions() | ({"neuron": neuron_version()} if backend == "neuron" else {}),
        weights=np.array([replicate.weights for replicate in replicates]),
        initial_weights=np.array([initial_weights(condition, replicate.number) for replicate in replicates]),
        errors=errors,
        pattern_accuracy=tested,
        _patterns=patterns,
        _task=condition.task,
    )


def replay_test_trials(run: Run, replicate: int, pattern: int) -> list[Trial]:
    require_count("replicate", replicate, 0, len(run.weights) - 1)
    return draw_test_trials(
        run.cell, training_of(run), replicate, run._patterns[replicate], pattern, run.weights[replicate]
    )

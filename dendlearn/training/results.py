"""Making a `Run` of finished replicates, and getting back from it to their trials."""

from typing import Any

from dendlearn.inputs.tasks.binding import BindingPatterns, with_features
from dendlearn.simulators.protocol import Trial
from dendlearn.support.arguments import require_count
from dendlearn.support.errors import InputError
from dendlearn.training.options import Training
from dendlearn.training.replicate import draw_test_trials
from dendlearn.training.run import Run


def training_of(run: Run) -> Training:
    return Training(**run.settings["training"])


def binding_patterns(run: Run) -> list[BindingPatterns]:
    if not isinstance(run, Run):
        raise InputError(f"This needs a Run, not {run!r}. Open a folder with dendlearn.load_run.")
    if not (patterns := with_features(run._patterns)):
        raise InputError(
            "This analysis compares the features of a FeatureBinding, and this run's task has none."
        )
    return patterns


def collect(condition: Any, replicates: Any) -> Run:
    from dendlearn.training.execution import Job

    job = Job(condition, None)
    job.replicates = replicates
    return job.result()


def replay_test_trials(run: Run, replicate: int, pattern: int) -> list[Trial]:
    require_count("replicate", replicate, 0, len(run.weights) - 1)
    return draw_test_trials(
        run.cell, training_of(run), replicate, run._patterns[replicate], pattern, run.weights[replicate]
    )

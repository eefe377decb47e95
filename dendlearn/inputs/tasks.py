"""What training needs of a task, for both kinds."""

from dataclasses import asdict
from typing import Any

import numpy as np

from dendlearn.inputs.binding import CODES, FeatureBinding, Patterns, draw_patterns, rate_and_events
from dendlearn.inputs.recording import RecordedTask
from dendlearn.support.arrays import Booleans, Integers

Task = FeatureBinding | RecordedTask
Stimuli = Patterns | RecordedTask  # both have labels, duration, stimulus and draw


def instantiate(task: Task, excitatory: Booleans, rng: np.random.Generator) -> Stimuli:
    return draw_patterns(task, excitatory, rng) if isinstance(task, FeatureBinding) else task


def split(task: Task, replicate: int) -> tuple[Integers, Integers]:
    """The patterns that a replicate is taught, and those that it is tested on."""
    if isinstance(task, FeatureBinding):
        return np.arange(task.size**2), np.arange(task.size**2)
    return np.flatnonzero(task.fold != replicate), np.flatnonzero(task.fold == replicate)


def driven_rate(task: Task) -> float:
    """The r_max that the published learning rate is divided by. Recordings get the burst code's."""
    return rate_and_events(task)[0] if isinstance(task, FeatureBinding) else CODES["burst"][0]


def task_label(task: Task) -> str:
    if isinstance(task, RecordedTask):
        return f"{task.classes[1]} against {task.classes[0]}"
    max_rate, events = rate_and_events(task)
    code = f"{task.code} code" if (max_rate, events) == CODES[task.code] else f"{max_rate:g} Hz, K = {events}"
    return f"{task.size}×{task.size} {code}"


def describe_task(task: Task) -> dict[str, Any]:
    if isinstance(task, FeatureBinding):
        return {"name": "feature-binding", **asdict(task)}
    return {"name": "recorded", "classes": task.classes, "folds": task.fold.max() + 1, "data": task.digest}

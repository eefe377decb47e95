"""What training needs of a task, for both kinds."""

from dataclasses import asdict
from typing import Any

import numpy as np

from dendlearn.cell.cell import Cell
from dendlearn.inputs.binding import (
    AFTERMATH,
    CODES,
    MEAN_RATE,
    STIMULUS_ON,
    FeatureBinding,
    rate_and_events,
    stimulus_span,
)
from dendlearn.inputs.connectivity import structured_odds
from dendlearn.inputs.patterns import Patterns, draw_patterns
from dendlearn.inputs.recording import RecordedTask
from dendlearn.support.arrays import Integers

Task = FeatureBinding | RecordedTask
Stimuli = Patterns | RecordedTask  # both have labels, duration, stimulus, draw and draw_test


def instantiate(task: Task, cell: Cell, rng: np.random.Generator) -> Stimuli:
    if isinstance(task, RecordedTask):
        return task
    odds = structured_odds(task.structure, cell, rng) if task.structure else None
    return draw_patterns(task, cell.synapses.excitatory, rng, odds)


def extra_drive(task: Task) -> float:
    """What background during the stimulus multiplies the input by, and initial weights are divided by."""
    return 1 + (task.background or 0) / MEAN_RATE if isinstance(task, FeatureBinding) else 1.0


def label_noise(task: Task) -> float:
    return task.label_noise if isinstance(task, FeatureBinding) else 0.0


def trial_duration(task: Task) -> float:
    return (
        STIMULUS_ON + stimulus_span(task) + AFTERMATH if isinstance(task, FeatureBinding) else task.duration
    )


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

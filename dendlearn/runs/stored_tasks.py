"""A run's task as arrays. It is stored, not redrawn from the seed, since NumPy may change its streams."""

from typing import Any

import numpy as np

from dendlearn.inputs.binding import FeatureBinding
from dendlearn.inputs.patterns import Patterns
from dendlearn.inputs.recording import RecordedTask, Recording
from dendlearn.inputs.tasks import Stimuli, Task
from dendlearn.support.checkpoints import Arrays

_RECORDING = {
    "trials": "trial_names",
    "units": "unit_names",
    "labels": "trial_labels",
    "_first": "first_spike",
    "_unit": "spike_unit",
    "_time": "spike_time",
}


def task_arrays(task: Task, stimuli: list[Stimuli]) -> Arrays:
    labels = {"labels": np.array([one.labels for one in stimuli])}
    if isinstance(task, RecordedTask):
        recording = {name: getattr(task.recording, attribute) for attribute, name in _RECORDING.items()}
        return labels | recording | {"fold": task.fold, "unit_of_synapse": task.unit_of_synapse}
    patterns = [one for one in stimuli if isinstance(one, Patterns)]
    features = [(r, f, synapses) for r, one in enumerate(patterns) for f, synapses in enumerate(one.synapses)]
    return labels | {
        "driven": np.concatenate([np.column_stack(np.broadcast_arrays(*feature)) for feature in features]),
        "event_times": np.concatenate([times for one in patterns for times in one.event_times]),
    }


def restore_task(stored: dict[str, Any], synapse_count: int, arrays: Arrays) -> tuple[Task, list[Stimuli]]:
    if stored["name"] == "recorded":
        recording = Recording(**{attribute: arrays[name] for attribute, name in _RECORDING.items()})
        recorded = RecordedTask(
            recording, tuple(stored["classes"]), arrays["fold"], arrays["unit_of_synapse"]
        )
        return recorded, [recorded] * len(arrays["labels"])
    task = FeatureBinding(**{key: value for key, value in stored.items() if key != "name"})
    replicate, feature, synapse = arrays["driven"].T
    features = 2 * task.size
    edges = np.searchsorted(replicate * features + feature, np.arange(1, len(arrays["labels"]) * features))
    synapses, times = np.split(synapse, edges), np.split(arrays["event_times"], edges)
    owned = [slice(first, first + features) for first in range(0, len(synapses), features)]
    return task, [
        Patterns(task, synapse_count, labels, synapses[own], times[own])
        for labels, own in zip(arrays["labels"], owned, strict=True)
    ]

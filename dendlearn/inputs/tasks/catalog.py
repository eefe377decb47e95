"""Finding a task's adapter."""

from typing import Any

from dendlearn.inputs.recordings.recording import Recording
from dendlearn.inputs.tasks.binding import MEAN_RATE, BindingAdapter, FeatureBinding, rate_and_events
from dendlearn.inputs.tasks.interface import Patterns, TaskAdapter
from dendlearn.inputs.tasks.own_task import OwnAdapter
from dendlearn.inputs.tasks.recorded_task import RecordedAdapter, RecordedTask
from dendlearn.inputs.tasks.stored_task import StoredAdapter, StoredTask, needs_the_code
from dendlearn.support.checkpoints import Arrays
from dendlearn.support.errors import InputError

_ADAPTERS = {adapter.kind: adapter for adapter in (BindingAdapter, RecordedAdapter, StoredAdapter)}


def adapt(task: Any, cell: Any) -> TaskAdapter:
    if isinstance(task, TaskAdapter):
        return task
    if isinstance(task, FeatureBinding) and type(task).for_replicate is FeatureBinding.for_replicate:
        return BindingAdapter(task, cell)
    if isinstance(task, RecordedTask):
        return RecordedAdapter(task, cell)
    if isinstance(task, Recording):
        raise InputError(
            "A Recording's units must be wired to synapses, and its trials split. Use dendlearn.fit."
        )
    if isinstance(task, StoredTask):
        raise needs_the_code(task.name)
    return OwnAdapter(task, cell)


def task_size(task: Any, synapses: int, presentation: float) -> tuple[int, int]:
    """About how many numbers describe a replicate's patterns, and how many spikes a trial has, if that is known."""
    if not isinstance(task, FeatureBinding):
        return 0, 0
    max_rate, events = rate_and_events(task)
    driven = task.size * synapses * MEAN_RATE / max_rate
    rate, duration = MEAN_RATE + (task.background or 0.0), max(task.duration, presentation)
    return round(task.size**2 + driven * (3 + events)), round(synapses * rate * duration / 1000)


def restore_task(stored: dict[str, Any], cell: Any, arrays: Arrays) -> tuple[TaskAdapter, list[Patterns]]:
    return _ADAPTERS[stored["name"]].restore(stored, cell, arrays)


def with_task_defaults(stored: dict[str, Any]) -> dict[str, Any]:
    """With the default of each setting that its release did not have."""
    if stored["name"] == RecordedAdapter.kind:
        return {"ignore_order": False} | stored
    is_binding = stored["name"] == BindingAdapter.kind
    return (BindingAdapter(FeatureBinding(), None).describe() if is_binding else {}) | stored

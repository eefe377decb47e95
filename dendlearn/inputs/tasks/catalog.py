"""Finding a task's adapter."""

from typing import Any

from dendlearn.inputs.recordings.recording import Recording
from dendlearn.inputs.tasks.binding import BindingAdapter, FeatureBinding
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


def restore_task(stored: dict[str, Any], cell: Any, arrays: Arrays) -> tuple[TaskAdapter, list[Patterns]]:
    return _ADAPTERS[stored["name"]].restore(stored, cell, arrays)

"""Moved to dendlearn.inputs.tasks.interface."""

from dendlearn.inputs.tasks.interface import TaskAdapter as TaskAdapter

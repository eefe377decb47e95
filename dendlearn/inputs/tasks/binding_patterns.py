"""Moved to dendlearn.inputs.tasks.binding."""

from dendlearn.inputs.tasks.binding import BindingPatterns as BindingPatterns
from dendlearn.inputs.tasks.binding import with_features as with_features

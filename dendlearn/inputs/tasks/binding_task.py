"""Moved to dendlearn.inputs.tasks.binding."""

from dendlearn.inputs.tasks.binding import BindingAdapter as BindingAdapter
from dendlearn.inputs.tasks.binding import FeatureBinding as FeatureBinding

"""Moved to dendlearn.plasticity.rules.reduced."""

from dendlearn.plasticity.rules.reduced import reward_error as surprise  # noqa: F401

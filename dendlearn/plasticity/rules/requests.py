"""Moved to dendlearn.plasticity.rules.lesson."""

from dendlearn.plasticity.rules.lesson import Request as Request

"""Moved to dendlearn.plasticity.rules.catalog."""

from dendlearn.plasticity.rules.catalog import BuiltIn as BuiltIn

"""Moved to dendlearn.plasticity.reduced.cell."""

from dendlearn.plasticity.reduced.cell import ReducedSimulator as ReducedSimulator

"""Reduced dendritic models. Their voltages and weights have no unit, and rest is 0."""

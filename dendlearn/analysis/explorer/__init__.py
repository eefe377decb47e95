"""Simulating some of a run's trials again, for the viewer."""

"""Voltages and their gradients."""

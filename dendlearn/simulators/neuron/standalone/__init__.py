"""Modules that need nothing but NEURON, and are copied into exported folders as they are."""

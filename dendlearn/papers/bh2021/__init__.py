"""Bicknell & Häusser, Neuron 109, 4001 (2021)."""

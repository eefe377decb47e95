"""Sodium accumulates through NEURON's reaction-diffusion module."""

from neuron import h, rxd

soma = h.Section(name="soma")
soma.L = soma.diam = 4
soma.insert("hh")
inside = rxd.Region([soma], nrn_region="i")
sodium = rxd.Species(inside, name="na", charge=1, initial=10)

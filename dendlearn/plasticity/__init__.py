"""How synapses change: the rules, the kernels that they use, and the reduced models."""

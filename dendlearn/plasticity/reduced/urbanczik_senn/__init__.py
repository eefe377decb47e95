"""The two-compartment neuron of Urbanczik & Senn, Neuron 81, 521 (2014)."""

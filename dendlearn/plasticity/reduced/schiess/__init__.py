"""The neuron with NMDA plateaus of Schiess, Urbanczik & Senn, PLoS Comput Biol 12, e1004638 (2016)."""

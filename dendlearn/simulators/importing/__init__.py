"""From a NEURON script, a live NEURON cell or an Allen model to a `Cell`."""

"""Taking a trained cell to NEURON."""

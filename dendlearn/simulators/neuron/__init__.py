"""NEURON as a second simulator. It is imported only when used."""

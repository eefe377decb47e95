"""A morphology, biophysics and synapses, combined into a `Cell` of plain arrays."""

"""The implicit solver that runs one neuron per SIMD lane."""

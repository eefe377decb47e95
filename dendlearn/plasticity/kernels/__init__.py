"""Plasticity kernels: sampled, fitted, stored and found."""

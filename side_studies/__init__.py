"""Studies behind single claims in the docs on reproductions, kernels and reduced models."""

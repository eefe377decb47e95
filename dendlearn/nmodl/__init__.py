"""NMODL text to equations, and their derivatives. It knows nothing of cells or lanes."""

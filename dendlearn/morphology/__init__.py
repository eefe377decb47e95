"""Reconstructions: files in, a `Morphology` out."""

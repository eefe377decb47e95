"""Plasticity rules, a file each, and the public interface that they are written on."""

"""Experiments on the microcircuit of Sacramento et al. 2018."""

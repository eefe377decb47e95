"""The dendritic microcircuit of Sacramento et al., NeurIPS 2018, and its spiking form (Gille 2023)."""

"""Published experiments, and reports."""

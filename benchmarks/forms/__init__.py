"""The benchmark trial in each simulator, in the best form that we know."""

"""Many runs at once: sweeps, capacities, and what they cost."""

"""Numbers from trained neurons."""

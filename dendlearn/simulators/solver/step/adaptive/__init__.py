"""The phases of an adaptive step, in which each lane has its own length of step."""

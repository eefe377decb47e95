"""What the dendrites of a run learned, as a page."""

"""Spike trains, and the tasks that draw them."""

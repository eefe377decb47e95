"""The compiled time step: `loop.py` lists its phases, and each has its forms in one of the other files."""

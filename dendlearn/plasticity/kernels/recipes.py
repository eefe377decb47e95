"""The ways in which kernels have been made. A run or a fit carries on with the one that it began with."""

# Local voltages are those of the spiking cell, as a rule sees them, and the surface resists only a wrong sign.
SIGNED = "signed"
# That of the first release: local voltages with spiking blocked, and a penalty on the surface's curvature.
PENALISED = "penalised"

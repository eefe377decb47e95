: Refused in more than one compartment: NEURON gives them all the GLOBAL that the last one computed.
NEURON { SUFFIX leaking NONSPECIFIC_CURRENT i GLOBAL opening }
ASSIGNED { v i opening }
BREAKPOINT { SOLVE move  i = 1e-4 * opening * (v + 80) }
PROCEDURE move() {
    opening = 1 / (1 + exp(-(v + 40) / 10))
}

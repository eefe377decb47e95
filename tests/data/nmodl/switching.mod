: A conductance that is on or off. The voltage slides along its edge, where NEURON sees a huge slope.
NEURON { SUFFIX switching NONSPECIFIC_CURRENT i }
ASSIGNED { v i }
BREAKPOINT {
    i = 2e-4 * (v + 75)
    if (v > -69.95 && v < -69.5) { i = i + 3e-5 * (v + 90) }
}

: A BREAKPOINT that reads a variable before it sets it, and so carries it from its last run.
: It also has a current that it sets only if a parameter asks for that.
NEURON { SUFFIX remembering NONSPECIFIC_CURRENT i, extra }
PARAMETER { wanted = 0 }
ASSIGNED { v i g extra }
STATE { m }
INITIAL { g = 0 }
BREAKPOINT {
    SOLVE move METHOD cnexp
    i = (0.002 * m + g) * (v + 80)
    g = 2e-6 * m
    if (wanted != 0) { extra = 1e-4 * m }
}
DERIVATIVE move { m' = (1 / (1 + exp(-(v + 40) / 10)) - m) / 4 }

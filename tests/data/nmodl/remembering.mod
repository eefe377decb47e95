: A BREAKPOINT that reads a variable before it sets it, and so carries it from its last run.
NEURON { SUFFIX remembering NONSPECIFIC_CURRENT i }
ASSIGNED { v i g }
STATE { m }
INITIAL { g = 0 }
BREAKPOINT { SOLVE move METHOD cnexp  i = (0.002 * m + g) * (v + 80)  g = 2e-6 * m }
DERIVATIVE move { m' = (1 / (1 + exp(-(v + 40) / 10)) - m) / 4 }

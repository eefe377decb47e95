: A conductance that grows with the number of steps, however long they are.
NEURON { SUFFIX counting NONSPECIFIC_CURRENT i }
ASSIGNED { v i n }
INITIAL { n = 0 }
BREAKPOINT { SOLVE count  i = 1e-7 * n * (v + 80) }
PROCEDURE count() { n = n + 1 }

: Potassium gathers outside, which moves its reversal.
NEURON { SUFFIX outside USEION k READ ik WRITE ko }
ASSIGNED { ik }
STATE { ko }
BREAKPOINT { SOLVE gather METHOD cnexp }
DERIVATIVE gather { ko' = 2 * ik + (2.5 - ko) / 20 }

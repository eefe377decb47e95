: An ion that NEURON does not know, its built-in GHK current, and METHOD euler.
NEURON { SUFFIX own_ion USEION cl READ cli, clo, ecl WRITE icl VALENCE -1 }
ASSIGNED { v cli clo ecl icl }
STATE { m }
INITIAL { m = 0 }
BREAKPOINT {
    SOLVE move METHOD euler
    icl = 2e-5 * m * nrn_ghk(v, cli, clo, -1) + 1e-5 * (v - ecl)
}
DERIVATIVE move {
    m' = (1 / (1 + exp(-(v + 50) / 10)) - m) / 3
}

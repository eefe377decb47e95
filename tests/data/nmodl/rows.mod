: TABLEs with rows that are meant to lie on a 0/0 and on a threshold, and one that the current itself reads.
NEURON { SUFFIX rows NONSPECIFIC_CURRENT i RANGE g, shift }
PARAMETER { g = 0.002 shift = 0 lowest = -100 half = -55 }
ASSIGNED { v i steady tau }
STATE { n }
INITIAL { rates(v + shift) n = steady }
BREAKPOINT { SOLVE move METHOD cnexp  i = g * n * gain(n) * (v + 80) - 1e-5 * boost(v) }
DERIVATIVE move { rates(v + shift) n' = (steady - n) / tau }
PROCEDURE rates(v) {
    LOCAL opening
    TABLE steady, tau DEPEND half FROM lowest TO 100 WITH 2000
    opening = 0.01 * (v - half) / (1 - exp(-(v - half) / 10))
    tau = 1 / (opening + 0.125 * exp(-(v + 65) / 80))
    steady = opening * tau
}
FUNCTION gain(n) {
    TABLE FROM 0 TO 1 WITH 110
    if (n < 0.5) { gain = 1 } else { gain = 1.5 }
}
FUNCTION boost(v) {
    TABLE FROM -100 TO 100 WITH 200
    boost = exp(-v / 13)
}

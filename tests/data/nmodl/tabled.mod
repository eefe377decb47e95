: Tables so coarse and so narrow that they change the model.
NEURON { SUFFIX tabled NONSPECIFIC_CURRENT i RANGE gbar GLOBAL steady, factor, slope }
PARAMETER { gbar = 0.003 slope = 6 lowest = -72 half = -45 }
ASSIGNED { v i steady factor }
STATE { m }
INITIAL { rates(v) m = steady }
BREAKPOINT { SOLVE move METHOD cnexp  i = factor * gbar * m * (v + 80) }
DERIVATIVE move { rates(v) m' = (steady - m) / tau(v) }
PROCEDURE rates(v (mV)) {
    TABLE steady DEPEND slope, celsius FROM lowest TO 0 WITH 5
    factor = 1 + celsius / 100
    steady = 1 / (1 + exp(-(v - half) / slope))
}
FUNCTION tau(v) (ms) {
    TABLE FROM -100 TO 50 WITH 7
    tau = 1 + 8 * exp(-((v + 50) / 20)^2)
}

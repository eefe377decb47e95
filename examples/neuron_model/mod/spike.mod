TITLE Made-up sodium and potassium currents that make spikes

NEURON {
    SUFFIX spike
    USEION na READ ena WRITE ina
    USEION k READ ek WRITE ik
    RANGE gna, gk
}

PARAMETER {
    gna = 0.15 (S/cm2)
    gk = 0.04 (S/cm2)
}

ASSIGNED { v (mV)  ena (mV)  ek (mV)  ina (mA/cm2)  ik (mA/cm2) }

STATE { m h n }

INITIAL {
    m = logistic(v, -38, 5.5)
    h = logistic(v, -45, -6)
    n = logistic(v, -22, 8)
}

BREAKPOINT {
    SOLVE gates METHOD cnexp
    ina = gna * m^3 * h * (v - ena)
    ik = gk * n^2 * (v - ek)
}

DERIVATIVE gates {
    m' = (logistic(v, -38, 5.5) - m) / 0.08 (ms)
    h' = (logistic(v, -45, -6) - h) / (0.5 + 5 * logistic(v, -45, -8))
    n' = (logistic(v, -22, 8) - n) / 1.5 (ms)
}

FUNCTION logistic(v (mV), middle (mV), width (mV)) { logistic = 1 / (1 + exp(-(v - middle) / width)) }

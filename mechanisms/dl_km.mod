TITLE Slow potassium (M) current (Pospischil et al. 2008)

NEURON {
    SUFFIX dl_km
    NONSPECIFIC_CURRENT i
    RANGE gbar, e, p_inf, p_tau
    THREADSAFE
}

UNITS {
    (mA) = (milliamp)
    (mV) = (millivolt)
    (S) = (siemens)
}

PARAMETER {
    gbar = 0 (S/cm2)
    e = -80 (mV)
}

ASSIGNED {
    v (mV)
    i (mA/cm2)
    p_inf
    p_tau (ms)
}

STATE { p }

INITIAL {
    rates(v)
    p = p_inf
}

BREAKPOINT {
    SOLVE gates METHOD cnexp
    i = gbar * p * (v - e)
}

DERIVATIVE gates {
    rates(v)
    p' = (p_inf - p) / p_tau
}

UNITSOFF
PROCEDURE rates(v (mV)) {
    p_inf = 1 / (1 + exp(-(v + 35) / 10))
    p_tau = 200 / (3.3 * exp((v + 35) / 20) + exp(-(v + 35) / 20))
}
UNITSON

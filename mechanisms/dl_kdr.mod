TITLE Delayed-rectifier potassium current (Pospischil et al. 2008)

NEURON {
    SUFFIX dl_kdr
    NONSPECIFIC_CURRENT i
    RANGE gbar, e, n_inf, n_tau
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
    n_inf
    n_tau (ms)
}

STATE { n }

INITIAL {
    rates(v)
    n = n_inf
}

BREAKPOINT {
    SOLVE gates METHOD cnexp
    i = gbar * n * n * n * n * (v - e)
}

DERIVATIVE gates {
    rates(v)
    n' = (n_inf - n) / n_tau
}

UNITSOFF
PROCEDURE rates(v (mV)) {
    LOCAL x, alpha, beta
    x = v + 60
    alpha = 0.032 * quotient(15 - x, 5)
    beta = 0.5 * exp((10 - x) / 40)
    n_tau = 1 / (alpha + beta)
    n_inf = alpha * n_tau
}

: x / (exp(x / k) - 1), by its series where that is 0/0
FUNCTION quotient(x, k) {
    if (fabs(x / k) < 1e-6) {
        quotient = k - x / 2
    } else {
        quotient = x / (exp(x / k) - 1)
    }
}
UNITSON

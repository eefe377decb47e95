TITLE HCN current (Kole et al. 2006)

NEURON {
    SUFFIX dl_hcn
    NONSPECIFIC_CURRENT i
    RANGE gbar, e, q_inf, q_tau
    THREADSAFE
}

UNITS {
    (mA) = (milliamp)
    (mV) = (millivolt)
    (S) = (siemens)
}

PARAMETER {
    gbar = 0 (S/cm2)
    e = -45 (mV)
}

ASSIGNED {
    v (mV)
    i (mA/cm2)
    q_inf
    q_tau (ms)
}

STATE { q }

INITIAL {
    rates(v)
    q = q_inf
}

BREAKPOINT {
    SOLVE gates METHOD cnexp
    i = gbar * q * (v - e)
}

DERIVATIVE gates {
    rates(v)
    q' = (q_inf - q) / q_tau
}

UNITSOFF
PROCEDURE rates(v (mV)) {
    LOCAL alpha, beta
    alpha = 0.00643 * quotient(v + 154.9, 11.9)
    beta = 0.193 * exp(v / 33.1)
    q_tau = 1 / (alpha + beta)
    q_inf = alpha * q_tau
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

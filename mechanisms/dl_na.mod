TITLE Fast sodium current (Pospischil et al. 2008)

NEURON {
    SUFFIX dl_na
    NONSPECIFIC_CURRENT i
    RANGE gbar, e, m_inf, m_tau, h_inf, h_tau
    THREADSAFE
}

UNITS {
    (mA) = (milliamp)
    (mV) = (millivolt)
    (S) = (siemens)
}

PARAMETER {
    gbar = 0 (S/cm2)
    e = 50 (mV)
}

ASSIGNED {
    v (mV)
    i (mA/cm2)
    m_inf
    m_tau (ms)
    h_inf
    h_tau (ms)
}

STATE { m h }

INITIAL {
    rates(v)
    m = m_inf
    h = h_inf
}

BREAKPOINT {
    SOLVE gates METHOD cnexp
    i = gbar * m * m * m * h * (v - e)
}

DERIVATIVE gates {
    rates(v)
    m' = (m_inf - m) / m_tau
    h' = (h_inf - h) / h_tau
}

UNITSOFF
PROCEDURE rates(v (mV)) {
    LOCAL x, alpha, beta
    x = v + 60
    alpha = 0.32 * quotient(13 - x, 4)
    beta = 0.28 * quotient(x - 40, 5)
    m_tau = 1 / (alpha + beta)
    m_inf = alpha * m_tau
    alpha = 0.128 * exp((17 - x) / 18)
    beta = 4 / (1 + exp((40 - x) / 5))
    h_tau = 1 / (alpha + beta)
    h_inf = alpha * h_tau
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

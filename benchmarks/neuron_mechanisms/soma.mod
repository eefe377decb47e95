: The soma's Na, K and M currents in one mechanism.
NEURON {
    SUFFIX soma
    NONSPECIFIC_CURRENT i
    RANGE gna, gkdr, gkm, g
    THREADSAFE
}

PARAMETER {
    gna = 0
    gkdr = 0
    gkm = 0
}

ASSIGNED { v i g }

STATE { m h n p }

INITIAL {
    m = alpha_m(v) / (alpha_m(v) + beta_m(v))
    h = alpha_h(v) / (alpha_h(v) + beta_h(v))
    n = alpha_n(v) / (alpha_n(v) + beta_n(v))
    p = 1 / (1 + exp(-(v + 35) / 10))
}

BREAKPOINT {
    LOCAL sodium, potassium
    SOLVE gates METHOD cnexp
    CONDUCTANCE g
    sodium = gna * m * m * m * h
    potassium = gkdr * n * n * n * n + gkm * p
    i = sodium * (v - 50) + potassium * (v + 80)
    g = sodium + potassium
}

DERIVATIVE gates {
    LOCAL am, bm, ah, bh, an, bn, steady, rate
    am = alpha_m(v)
    bm = beta_m(v)
    ah = alpha_h(v)
    bh = beta_h(v)
    an = alpha_n(v)
    bn = beta_n(v)
    steady = 1 / (1 + exp(-(v + 35) / 10))
    rate = (3.3 * exp((v + 35) / 20) + exp(-(v + 35) / 20)) / 200
    m' = am * (1 - m) - bm * m
    h' = ah * (1 - h) - bh * h
    n' = an * (1 - n) - bn * n
    p' = (steady - p) * rate
}

FUNCTION alpha_m(v) { alpha_m = 1.28 * quotient((-47 - v) / 4) }
FUNCTION beta_m(v) { beta_m = 1.4 * quotient((v + 20) / 5) }
FUNCTION alpha_h(v) { alpha_h = 0.128 * exp((-43 - v) / 18) }
FUNCTION beta_h(v) { beta_h = 4 / (1 + exp((-20 - v) / 5)) }
FUNCTION alpha_n(v) { alpha_n = 0.16 * quotient((-45 - v) / 5) }
FUNCTION beta_n(v) { beta_n = 0.5 * exp((-50 - v) / 40) }

FUNCTION quotient(x) {
    if (fabs(x) < 1e-6) {
        quotient = 1 - x / 2
    } else {
        quotient = x / (exp(x) - 1)
    }
}

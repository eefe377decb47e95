: The soma's Na, K and M currents in one mechanism, in Arbor's dialect.
NEURON {
    SUFFIX soma
    NONSPECIFIC_CURRENT i
    RANGE gna, gkdr, gkm
}

PARAMETER {
    gna = 0
    gkdr = 0
    gkm = 0
}

STATE { m h n p }

INITIAL {
    m = alpha_m(v) / (alpha_m(v) + beta_m(v))
    h = alpha_h(v) / (alpha_h(v) + beta_h(v))
    n = alpha_n(v) / (alpha_n(v) + beta_n(v))
    p = 1 / (1 + exp(-(v + 35) / 10))
}

BREAKPOINT {
    SOLVE gates METHOD cnexp
    i = gna * m * m * m * h * (v - 50) + (gkdr * n * n * n * n + gkm * p) * (v + 80)
}

DERIVATIVE gates {
    m' = alpha_m(v) * (1 - m) - beta_m(v) * m
    h' = alpha_h(v) * (1 - h) - beta_h(v) * h
    n' = alpha_n(v) * (1 - n) - beta_n(v) * n
    p' = (1 / (1 + exp(-(v + 35) / 10)) - p) * (3.3 * exp((v + 35) / 20) + exp(-(v + 35) / 20)) / 200
}

FUNCTION alpha_m(v) { alpha_m = 1.28 * exprelr((-47 - v) / 4) }
FUNCTION beta_m(v) { beta_m = 1.4 * exprelr((v + 20) / 5) }
FUNCTION alpha_h(v) { alpha_h = 0.128 * exp((-43 - v) / 18) }
FUNCTION beta_h(v) { beta_h = 4 / (1 + exp((-20 - v) / 5)) }
FUNCTION alpha_n(v) { alpha_n = 0.16 * exprelr((-45 - v) / 5) }
FUNCTION beta_n(v) { beta_n = 0.5 * exp((-50 - v) / 40) }

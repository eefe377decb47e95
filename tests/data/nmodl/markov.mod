: A linear scheme without CONSERVE, which a LINEAR block starts. Its first equation lacks the first state.
NEURON { SUFFIX markov USEION na READ ena WRITE ina RANGE gbar }
PARAMETER { gbar = 0.01 }
ASSIGNED { v ena ina up down }
STATE { C O I }
INITIAL { rates(v) SOLVE start }
BREAKPOINT { SOLVE scheme METHOD sparse  ina = gbar * O * (v - ena) }
KINETIC scheme {
    rates(v)
    ~ C <-> O (up, down)
    ~ O <-> I (2, 0.02)
}
LINEAR start {
    ~ 2 * O = 0.02 * I
    ~ C * up - O * down = 0
    ~ C + O + I = 1
}
PROCEDURE rates(v) { up = 30 * exp(v / 12)  down = 4 * exp(-v / 40) }

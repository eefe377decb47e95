: SOLVE of a PROCEDURE, with arrays, loops, and VERBATIM that does nothing.
DEFINE GATES 2
NEURON { SUFFIX stepped USEION k READ ek WRITE ik RANGE gbar, share }
PARAMETER { gbar = 0.005 dt (ms) }
ASSIGNED { v ek ik share[GATES] }
STATE { x[GATES] }
LOCAL steady[2]
INITIAL { x[1] = 1 }
BREAKPOINT { SOLVE move  ik = gbar * x[0] * x[1] * (v - ek) }
PROCEDURE move() {
    LOCAL turns
    FROM k = 0 TO GATES - 1 {
        steady[k] = 1 / (1 + exp((2 * k - 1) * (v + 45) / 9))
        share[k] = 1 - exp(-dt / (1 + 20 * k))
    }
    turns = 0
    while (turns < GATES) {
        x[turns] = x[turns] + share[turns] * (steady[turns] - x[turns])
        turns = turns + 1
    }
    VERBATIM
    /* nothing more to do */
    return 0;
    ENDVERBATIM
}

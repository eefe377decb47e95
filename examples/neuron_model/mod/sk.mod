TITLE A made-up potassium channel that calcium opens

NEURON {
    SUFFIX sk
    USEION k READ ek WRITE ik
    USEION ca READ cai
    RANGE gbar
}

PARAMETER {
    gbar = 5e-4 (S/cm2)
    half = 6e-4 (mM)
}

ASSIGNED { v (mV)  ek (mV)  ik (mA/cm2)  cai (mM) }

STATE { z }

INITIAL { z = bound(cai) }

BREAKPOINT {
    SOLVE gate METHOD cnexp
    ik = gbar * z * (v - ek)
}

DERIVATIVE gate { z' = (bound(cai) - z) / 2 (ms) }

FUNCTION bound(ca (mM)) { bound = 1 / (1 + (half / ca)^3.5) }

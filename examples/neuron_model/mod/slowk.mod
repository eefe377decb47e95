TITLE A made-up slow potassium channel, as a kinetic scheme

NEURON {
    SUFFIX slowk
    USEION k READ ek WRITE ik
    RANGE gbar
}

PARAMETER { gbar = 2e-3 (S/cm2) }

ASSIGNED { v (mV)  ek (mV)  ik (mA/cm2) }

STATE { closed primed open }

INITIAL { SOLVE scheme STEADYSTATE sparse }

BREAKPOINT {
    SOLVE scheme METHOD sparse
    ik = gbar * open * (v - ek)
}

KINETIC scheme {
    ~ closed <-> primed (0.2 * exp((v + 45) / 20), 0.2 * exp(-(v + 45) / 20))
    ~ primed <-> open (0.1, 0.05)
    CONSERVE closed + primed + open = 1
}

TITLE NMDA synapse with magnesium block (Jahr & Stevens 1990)

COMMENT
A double-exponential conductance that peaks at the event's weight when fully unblocked.
It is linear in its events, so one instance serves every synapse of a segment.
block = 0 removes the voltage dependence.
ENDCOMMENT

NEURON {
    POINT_PROCESS dl_nmda
    NONSPECIFIC_CURRENT i
    RANGE tau1, tau2, e, block, g, didv
    THREADSAFE
}

UNITS {
    (nA) = (nanoamp)
    (mV) = (millivolt)
    (uS) = (microsiemens)
}

PARAMETER {
    tau1 = 2 (ms)  : rise
    tau2 = 75 (ms)  : decay
    e = 0 (mV)
    block = 0.26666666666666667
    slope = 0.062 (/mV)
}

ASSIGNED {
    v (mV)
    i (nA)
    g (uS)
    didv (uS)  : spares NEURON a second evaluation of the current
    amplitude
}

STATE {
    rising (uS)
    decaying (uS)
}

INITIAL {
    LOCAL peak_time
    rising = 0
    decaying = 0
    peak_time = tau1 * tau2 / (tau2 - tau1) * log(tau2 / tau1)
    amplitude = 1 / (exp(-peak_time / tau2) - exp(-peak_time / tau1))
}

BREAKPOINT {
    LOCAL open
    SOLVE kinetics METHOD cnexp
    CONDUCTANCE didv
    open = 1 / (1 + block * exp(-slope * v))
    g = (decaying - rising) * open
    i = g * (v - e)
    didv = g * (1 + slope * (1 - open) * (v - e))
}

DERIVATIVE kinetics {
    rising' = -rising / tau1
    decaying' = -decaying / tau2
}

NET_RECEIVE(weight (uS)) {
    rising = rising + weight * amplitude
    decaying = decaying + weight * amplitude
}

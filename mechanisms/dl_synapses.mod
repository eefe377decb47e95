TITLE AMPA, NMDA and GABA of one segment, for fixed time steps

COMMENT
The same conductances as two Exp2Syn and a dl_nmda, at a fraction of the cost.
The six parts are the decaying and the rising exponential of AMPA, of NMDA and of GABA.
A positive weight excites, and a negative one inhibits.
The decay in one step is worked out in INITIAL, so dt must not change after that.
ENDCOMMENT

NEURON {
    POINT_PROCESS dl_synapses
    NONSPECIFIC_CURRENT i
    RANGE tau, size, e_ampa, e_nmda, e_gaba, block, left, g
    THREADSAFE
}

UNITS {
    (nA) = (nanoamp)
    (mV) = (millivolt)
    (uS) = (microsiemens)
}

PARAMETER {
    tau[6] (ms)
    size[6]  : what an event adds, per unit of weight
    e_ampa (mV)
    e_nmda (mV)
    e_gaba (mV)
    block
    slope = 0.062 (/mV)
}

ASSIGNED {
    v (mV)
    dt (ms)
    i (nA)
    g (uS)
    left[6]  : after one step
}

STATE { part[6] (uS) }

INITIAL {
    FROM k = 0 TO 5 {
        part[k] = 0
        left[k] = exp(-dt / tau[k])
    }
}

BREAKPOINT {
    LOCAL ampa, nmda, gaba, open
    SOLVE decay
    CONDUCTANCE g
    open = 1 / (1 + block * exp(-slope * v))
    ampa = part[0] - part[1]
    nmda = (part[2] - part[3]) * open
    gaba = part[4] - part[5]
    i = ampa * (v - e_ampa) + nmda * (v - e_nmda) + gaba * (v - e_gaba)
    g = ampa + gaba + nmda * (1 + slope * (1 - open) * (v - e_nmda))
}

PROCEDURE decay() {
    FROM k = 0 TO 5 {
        part[k] = part[k] * left[k]
    }
}

NET_RECEIVE(weight (uS)) {
    if (weight > 0) {
        FROM k = 0 TO 3 {
            part[k] = part[k] + weight * size[k]
        }
    } else {
        FROM k = 4 TO 5 {
            part[k] = part[k] - weight * size[k]
        }
    }
}

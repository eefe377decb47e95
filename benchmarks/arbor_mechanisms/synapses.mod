: AMPA, NMDA and GABA in one point mechanism, in Arbor's dialect. A negative weight inhibits.
NEURON {
    POINT_PROCESS synapses
    NONSPECIFIC_CURRENT i
    RANGE size0, size1, size2, size3, size4, size5
    GLOBAL left0, left1, left2, left3, left4, left5
}

PARAMETER {
    size0 = 0  size1 = 0  size2 = 0  size3 = 0  size4 = 0  size5 = 0
    left0 = 0  left1 = 0  left2 = 0  left3 = 0  left4 = 0  left5 = 0
}

STATE { ampa_decay ampa_rise nmda_decay nmda_rise gaba_decay gaba_rise }

INITIAL {
    ampa_decay = 0
    ampa_rise = 0
    nmda_decay = 0
    nmda_rise = 0
    gaba_decay = 0
    gaba_rise = 0
}

BREAKPOINT {
    SOLVE decay
    i = (ampa_decay - ampa_rise + (nmda_decay - nmda_rise) / (1 + exp(-0.062 * v) / 3.75)) * v + (gaba_decay - gaba_rise) * (v + 75)
}

PROCEDURE decay() {
    ampa_decay = ampa_decay * left0
    ampa_rise = ampa_rise * left1
    nmda_decay = nmda_decay * left2
    nmda_rise = nmda_rise * left3
    gaba_decay = gaba_decay * left4
    gaba_rise = gaba_rise * left5
}

NET_RECEIVE(weight) {
    if (weight > 0) {
        ampa_decay = ampa_decay + weight * size0
        ampa_rise = ampa_rise + weight * size1
        nmda_decay = nmda_decay + weight * size2
        nmda_rise = nmda_rise + weight * size3
    } else {
        gaba_decay = gaba_decay - weight * size4
        gaba_rise = gaba_rise - weight * size5
    }
}

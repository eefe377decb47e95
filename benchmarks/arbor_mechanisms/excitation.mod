: AMPA and NMDA in one point mechanism, in Arbor's dialect.
NEURON {
    POINT_PROCESS excitation
    NONSPECIFIC_CURRENT i
    RANGE ampa_amplitude, nmda_amplitude
}

PARAMETER {
    ampa_amplitude = 0
    nmda_amplitude = 0
}

STATE { ampa_rise ampa_decay nmda_rise nmda_decay }

INITIAL {
    ampa_rise = 0
    ampa_decay = 0
    nmda_rise = 0
    nmda_decay = 0
}

BREAKPOINT {
    SOLVE kinetics METHOD cnexp
    i = (ampa_decay - ampa_rise + (nmda_decay - nmda_rise) / (1 + exp(-0.062 * v) / 3.75)) * v
}

DERIVATIVE kinetics {
    ampa_rise' = -ampa_rise / 0.1
    ampa_decay' = -ampa_decay / 2
    nmda_rise' = -nmda_rise / 2
    nmda_decay' = -nmda_decay / 75
}

NET_RECEIVE(weight) {
    ampa_rise = ampa_rise + weight * ampa_amplitude
    ampa_decay = ampa_decay + weight * ampa_amplitude
    nmda_rise = nmda_rise + weight * nmda_amplitude
    nmda_decay = nmda_decay + weight * nmda_amplitude
}

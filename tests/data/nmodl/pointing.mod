: Refused.
NEURON { SUFFIX pointing
    POINTER other }
ASSIGNED { other }

TITLE Calcium in a shell under the membrane

NEURON {
    SUFFIX shell
    USEION ca READ ica WRITE cai
    RANGE tau
}

UNITS { FARADAY = (faraday) (coulombs) }

PARAMETER {
    depth = 1 (um)
    tau = 40 (ms)
    resting = 5e-5 (mM)
}

ASSIGNED { ica (mA/cm2) }

STATE { cai (mM) }

INITIAL { cai = resting }

BREAKPOINT { SOLVE fill METHOD cnexp }

DERIVATIVE fill { cai' = -(1e4) * ica / (2 * FARADAY * depth) + (resting - cai) / tau }

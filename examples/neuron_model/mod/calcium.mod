TITLE A made-up calcium channel, with the Goldman-Hodgkin-Katz current

NEURON {
    SUFFIX calcium
    USEION ca READ cai, cao WRITE ica
    RANGE pbar
}

UNITS {
    FARADAY = (faraday) (kilocoulombs)
    R = (k-mole) (joule/degC)
}

PARAMETER { pbar = 5e-5 (cm/s) }

ASSIGNED { v (mV)  celsius (degC)  cai (mM)  cao (mM)  ica (mA/cm2) }

STATE { m }

INITIAL { m = steady(v) }

BREAKPOINT {
    SOLVE gate METHOD cnexp
    ica = pbar * m^2 * drive(2 * FARADAY * v / (R * (celsius + 273.15)))
}

DERIVATIVE gate { m' = (steady(v) - m) / 1.5 (ms) }

FUNCTION steady(v (mV)) { steady = 1 / (1 + exp(-(v + 35) / 8)) }

FUNCTION drive(z) {
    if (fabs(z) < 1e-4) {
        drive = 2 * FARADAY * (cai - cao)
    } else {
        drive = 2 * FARADAY * z * (cai - cao * exp(-z)) / (1 - exp(-z))
    }
}

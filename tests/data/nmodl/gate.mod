: Kinetics that depend on a RANGE parameter and the temperature, with a 0/0 that is not guarded.
? Also: an assignment to v, else if, a GLOBAL that is assigned, and a state with a starting value.
INDEPENDENT { t FROM 0 TO 1 WITH 1 (ms) }
NEURON { THREADSAFE SUFFIX gate USEION k READ ek WRITE ik RANGE gbar, half GLOBAL speed }
UNITS { (mV) = (millivolt) PI = (pi) (1) }
PARAMETER { gbar = 0.004 (S/cm2) <0, 1e9> half = -40 (mV) celsius = 99 n0 = 0.3 }
CONSTANT { q10 = 2.345678912 }
ASSIGNED { v (mV) ek ik speed opening }
STATE { n FROM 0 TO 1 slow START 0.25 }
BREAKPOINT { SOLVE move METHOD cnexp  ik = gbar * n^2 * slow * (v - ek) }
DERIVATIVE move {
    rates()
    n' = speed * (opening * (1 - n) - n / PI)
    slow' = n - slow
}
PROCEDURE rates() {
    LOCAL x
    UNITSOFF
    speed = q10^((celsius - 20 (degC)) / 10)
    v = v + 5
    x = -(v - half)
    if (v > 20 && half < 0) { opening = 3 } else if (v < -200 || !(half != 1)) { opening = 0 } else {
        opening = 0.05 * x / (exp(x / 10) - 1)
    }
    UNITSON
}

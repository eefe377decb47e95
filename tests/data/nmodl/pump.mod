: derivimplicit, nonlinear and coupled, in a shell that is as deep as the section is wide.
NEURON { SUFFIX pump USEION ca READ ica, cai WRITE cai }
UNITS { F = (faraday) (10000 coulomb) }
PARAMETER { diam (um) }
ASSIGNED { ica cai entry }
STATE { free <1e-8> store }
INITIAL { free = 1e-4 store = 2e-4 cai = free }
BREAKPOINT { SOLVE fill METHOD derivimplicit }
DERIVATIVE fill {
    entry = -ica * 2 / (F * diam)
    if (entry <= 0.) { entry = 0. }
    free' = entry - 1e-4 * free / (free + 5e-4) + (store - free) / 10
    store' = (free - store) / 30
    cai = free
}

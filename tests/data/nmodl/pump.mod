: derivimplicit, nonlinear and coupled, in a shell that is as deep as the section is wide.
NEURON { SUFFIX pump USEION ca READ ica, cai WRITE cai }
UNITS { F = (faraday) (10000 coulomb) }
PARAMETER { diam (um) }
ASSIGNED { ica cai entry }
STATE { loose <1e-8> store }
INITIAL { loose = 1e-4 store = 2e-4 cai = loose }
BREAKPOINT { SOLVE fill METHOD derivimplicit }
DERIVATIVE fill {
    entry = -ica * 2 / (F * diam)
    if (entry <= 0.) { entry = 0. }
    loose' = entry - 1e-4 * loose / (loose + 5e-4) + (store - loose) / 10
    store' = (loose - store) / 30
    cai = loose
}

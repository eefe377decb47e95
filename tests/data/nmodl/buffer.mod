: A nonlinear scheme: shells of two sizes, a buffer, a flux, and a pump that carries current.
NEURON { SUFFIX buffer USEION ca READ ica, cai, cao WRITE cai, ica RANGE pumped }
UNITS { F = (faraday) (10000 coulomb) PI = (pi) (1) }
PARAMETER { pumps = 2e-4 }
ASSIGNED { diam area ica cai cao pumped before }
STATE { ca[2] free[2] bound[2] idle busy }
INITIAL {
    FROM k = 0 TO 1 { ca[k] = cai  free[k] = 0.002  bound[k] = 1e-4 }
    idle = pumps  busy = 0  pumped = 0  before = 0
}
BREAKPOINT { SOLVE scheme METHOD sparse  before = pumped  ica = pumped }
KINETIC scheme {
    COMPARTMENT k, diam * (1 + k) { ca free bound }
    COMPARTMENT diam { idle busy }
    ~ ca[0] << (-(ica - before) * PI * diam / (2 * F))
    ~ ca[0] <-> ca[1] (0.2 * diam, 0.2 * diam)
    FROM k = 0 TO 1 { ~ ca[k] + free[k] <-> bound[k] (100 * diam, 0.1 * diam) }
    ~ ca[0] + idle <-> busy (300 * diam, 0.01 * diam)
    ~ busy <-> idle + cao (0.1 * diam, 1e-6 * diam)
    pumped = 2 * F * (f_flux - b_flux) / (PI * diam)
    ~ ca[1] -> (0.01 * diam)
    CONSERVE idle + busy = pumps * diam
    cai = ca[0]
}

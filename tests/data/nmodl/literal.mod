: Text that NEURON does not take at its mathematical meaning.
NEURON { SUFFIX literal NONSPECIFIC_CURRENT i GLOBAL h0 RANGE count, per_mol, thermal, volume }
UNITS {
    (mol) = (1)
    (mV) = (millivolt)
    (molar) = (1/liter)
    (mM) = (millimolar)
    F = (faraday) (coulomb/mol)
    R = (mole k) (mV-coulomb/degC)
    V = (1|4 mM micron3) (1-21)
}
ASSIGNED { v i count per_mol thermal volume a[4] }
STATE { c h s START 0.5 k START 0.123456789 }
INITIAL {
    LOCAL x
    per_mol = F  thermal = R  volume = V
    x = 1.9
    count = (0 == 1 < 2) + (2 == 2 < 3)
    FROM j = 0 TO 3 { a[j] = j }
    FROM j = 0 TO 7 / 2 * 2 - 3 { count = count + a[j / 2 * 2] }
    count = count + a[x + x] + a[INT(x + x)]
    c = k0
}
BREAKPOINT {
    LOCAL g
    SOLVE move METHOD cnexp
    CONDUCTANCE g
    g = 1e-4 * count * (c + h + s + k) / (1 + exp(-(v + 55) / 3))
    i = g * (v + 80)
}
DERIVATIVE move {
    c' = 0.01 * (v + 75) - pump() - c / 20
    h' = -h / 50
    s' = 0.01 - s * s / 40
}
FUNCTION pump() { pump = 0.5 * c / (c + 0.2) }

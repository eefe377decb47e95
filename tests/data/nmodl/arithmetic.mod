: The built-in functions, of a state so that no table can hold them, and a current that is injected.
NEURON { SUFFIX arithmetic NONSPECIFIC_CURRENT i ELECTRODE_CURRENT feed }
PARAMETER { three = 3 }
ASSIGNED { v i feed }
STATE { x }
INITIAL { x = v / 100 }
BREAKPOINT {
    SOLVE follow METHOD cnexp
    i = -1e-3 * (tanh(x) + sinh(x) + cosh(x) + sin(x) * cos(x) + tan(x / 2) + sqrt(2 + x) + log10(2 + x) + x^three
        + pow(2 + x, x) + fabs(x) - 2^-x - -x^2 + floor(x / 9 + 2.5) + ceil(x / 9 - 2.5)
        + fmod(x - 7.5, 5))
    feed = 1e-4 * (-60 - v)
}
DERIVATIVE follow { x' = v / 100 - x }

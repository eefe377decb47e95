"""Physical constants, as a UNITS block defines them."""

import math
import re

FARADAY = 96485.33212331001  # C/mol
GAS_CONSTANT = 8.31446261815324  # J/(mol K)
ZERO_CELSIUS = 273.15  # K

_IN_SI = {
    "faraday": FARADAY,
    "k": 1.380649e-23,
    "boltzmann": 1.380649e-23,
    "mole": 6.02214076e23,  # NEURON's is a plain number
    "avogadro": 6.02214076e23,
    "e": 1.602176634e-19,
    "pi": math.pi,
    "R": GAS_CONSTANT,
    **dict.fromkeys(("coulomb", "coul", "joule", "volt", "degC", "degK", "kelvin", "K"), 1.0),
}
_PREFIXES = {"": 1.0, "kilo": 1e3, "milli": 1e-3, "micro": 1e-6}


def unit_size(unit: str) -> float | None:
    """Of a unit such as "(10000 coulomb)" or "(joule/degC)", in SI. None if it is unknown."""
    size = 1.0
    for side, sign in zip(unit.strip("()").partition("/")[::2], (1, -1), strict=True):
        for word in re.findall(r"\d*\.?\d+(?:e[-+]?\d+)?|[^\s-]+", side):
            if not (part := _word_size(word)):
                return None
            size = size * part if sign > 0 else size / part
    return size


def _word_size(word: str) -> float | None:
    for prefix, factor in _PREFIXES.items():
        for name in (word, word.removesuffix("s")):
            if name.startswith(prefix) and name.removeprefix(prefix) in _IN_SI:
                return factor * _IN_SI[name.removeprefix(prefix)]
    return float(word) if re.fullmatch(r"\d*\.?\d+(?:e[-+]?\d+)?", word) else None

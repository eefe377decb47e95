"""Physical constants, as a UNITS block defines them."""

import math
import re
from collections.abc import Mapping

FARADAY = 96485.33212331001  # C/mol
GAS_CONSTANT = 8.31446261815324  # J/(mol K)
ZERO_CELSIUS = 273.15  # K

_OF_SIZE_ONE = """m meter metre kg s sec second coul coulomb C amp ampere V volt ohm mho siemens farad henry joule watt
    N newton pascal Hz hertz K kelvin degC"""
_IN_SI = {
    **dict.fromkeys(_OF_SIZE_ONE.split(), 1.0),
    **dict.fromkeys(("k", "boltzmann"), 1.380649e-23),
    **dict.fromkeys(("mole", "avogadro"), 6.02214076e23),  # NEURON's is a plain number
    **dict.fromkeys(("e", "eV"), 1.602176634e-19),
    **dict.fromkeys(("ms", "mm", "gram", "liter", "litre"), 1e-3),
    **dict.fromkeys(("us", "micron", "cc", "ml"), 1e-6),
    **dict.fromkeys(("min", "minute"), 60.0),
    **{"faraday": FARADAY, "R": GAS_CONSTANT, "pi": math.pi, "planck": 6.62607015e-34, "cal": 4.1868},
    **{"cm": 1e-2, "nm": 1e-9, "angstrom": 1e-10, "hour": 3600.0},
}
_PREFIXES = {"atto": -18, "femto": -15, "pico": -12, "nano": -9, "micro": -6, "milli": -3, "centi": -2}
_PREFIXES |= {"deci": -1, "kilo": 3, "mega": 6, "meg": 6, "giga": 9}
_NUMBER = r"(\d+\.?\d*|\.\d+)(?:e?([-+]\d+)|e(\d+))?"  # 1-3 is 0.001
_FACTOR = re.compile(rf"\s*(?:{_NUMBER}(?:\|{_NUMBER})?)?")


def unit_size(unit: str, own: Mapping[str, float | None]) -> float | None:
    """Of a unit such as "(10000 coulomb)" or "(joule/degC)", in SI, given the file's `own`. None if it is unknown."""
    factor = _FACTOR.match(text := unit.strip("()"))
    assert factor
    above, below = (
        float(f"{digits or 1}e{signed or plain or 0}")
        for digits, signed, plain in (factor.groups()[:3], factor.groups()[3:])
    )
    size = above / below if below else 0.0
    for side, is_above in zip(text[factor.end() :].partition("/")[::2], (True, False), strict=True):
        for word, power in re.findall(r"([^-/\s1-9]+)([1-9]?)", side):
            if not (part := _word_size(word, {**own, **_IN_SI})):
                return None
            for _ in range(int(power or 1)):
                size = size * part if is_above else size / part
    return size


def _word_size(word: str, known: Mapping[str, float | None]) -> float | None:
    if word in known:
        return known[word]
    prefix = next(filter(word.startswith, _PREFIXES), "")
    rest = word.removeprefix(prefix)
    size = 1.0 if not rest else known.get(rest) or known.get(rest.removesuffix("s"))
    return size and size * 10.0 ** _PREFIXES.get(prefix, 0)

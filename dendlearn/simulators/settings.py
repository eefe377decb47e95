"""How trials are simulated, as one frozen object."""

from collections.abc import Iterable
from dataclasses import dataclass

from dendlearn.morphology.tree import SOMA
from dendlearn.simulators.schemes import REFERENCE, Scheme


@dataclass(frozen=True, slots=True)
class Sites:
    """What to record."""

    compartments: tuple[int, ...]
    names: tuple[str, ...]  # for each: "v", or a variable's

    @classmethod
    def voltages(cls, compartments: Iterable[int]) -> "Sites":
        places = tuple(map(int, compartments))
        return cls(places, ("v",) * len(places))

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(sorted(set(self.names) - {"v"}))


SOMA_ONLY = Sites.voltages([SOMA])


@dataclass(frozen=True, slots=True)
class Settings:
    """NEURON always computes in float64, and by the reference scheme."""

    backend: str = "numba"
    precision: str = "float32"
    scheme: Scheme = REFERENCE
    is_blocked: bool = False  # whether the channels that make spikes are removed
    sites: Sites = SOMA_ONLY


DEFAULTS = Settings()

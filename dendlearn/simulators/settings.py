"""How trials are simulated, as one frozen object."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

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


@dataclass(frozen=True, slots=True)
class FreeParameters:
    """Those that are not folded into constants. The generated code depends on these names, and not on any value."""

    by_lane: frozenset[str] = frozenset()
    differentiated: frozenset[str] = frozenset()
    is_through_spikes: bool = False  # whether spiking is on

    @property
    def names(self) -> frozenset[str]:
        return self.by_lane | self.differentiated

    @property
    def has_leak(self) -> bool:
        return not self.names.isdisjoint({"g_pas", "e_pas"})

    def among(self, names: set[str]) -> "FreeParameters":
        return FreeParameters(self.by_lane & names, self.differentiated & names)


SOMA_ONLY, NONE_FREE = Sites.voltages([SOMA]), FreeParameters()


@dataclass(frozen=True, slots=True)
class Settings:
    """NEURON always computes in float64, and by the reference scheme."""

    backend: str = "numba"
    precision: str = "float32"
    scheme: Scheme = REFERENCE
    is_blocked: bool = False  # whether the channels that make spikes are removed
    sites: Sites = SOMA_ONLY
    free: FreeParameters = NONE_FREE
    until_spike: bool = False  # whether a trace ends at the first somatic spike
    keeps_states: bool = False  # in which the traces end

    def freeing(self, changes: Iterable[Iterable[str] | None], differentiated: Iterable[str] = ()) -> Self:
        """For trials that change these parameters, and for gradients."""
        by_lane = frozenset(name for own in changes for name in own or ())
        return replace(self, free=FreeParameters(by_lane, frozenset(differentiated), not self.is_blocked))

    @property
    def gradient_precision(self) -> str:
        """The default. Through spikes, an input that changes by float32's last digit can move a gradient by 1%."""
        return "float32" if self.free == NONE_FREE else "float64"


DEFAULTS = Settings()

"""Membrane and receptor parameters. The defaults are those of Bicknell & Häusser 2021."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dendlearn.cell.channels import Channel, Gate
from dendlearn.cell.published import PUBLISHED_CHANNELS, published_channels
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError, require_flags, require_number

# The NMDA conductance is multiplied by 1 / (1 + MAGNESIUM_BLOCK exp(-MAGNESIUM_SLOPE v)).
MAGNESIUM_BLOCK = 1 / 3.75
MAGNESIUM_SLOPE = 0.062  # per mV

SPIKE_THRESHOLD = 0.0  # mV, crossed upwards at the soma
SPINE_FACTOR = 2.0
EXCITABLE_DENDRITES = {"na": 2.0, "kdr": 1.0, "km": 0.15}  # mS/cm²
HCN_DENSITY = 0.17  # mS/cm²; unpublished, and set for a sag of 10% (docs/model.md)


@dataclass(frozen=True, slots=True)
class Receptor:
    """A double-exponential conductance whose peak equals its share of the synaptic weight."""

    rise: float  # ms
    decay: float  # ms
    reversal: float  # mV

    def __post_init__(self) -> None:
        require_number("A receptor's rise", self.rise, 0.02, 1000, "ms")
        require_number(
            "A receptor's decay, slower than its rise,", self.decay, 1.05 * self.rise, 10_000, "ms"
        )
        require_number("A receptor's reversal", self.reversal, -150, 100, "mV")


def time_course(receptor: Receptor, lag: Floats) -> Floats:
    """The difference of its two exponentials, so many ms after a spike."""
    return np.exp(-lag / receptor.decay) - np.exp(-lag / receptor.rise)


def unit_amplitude(receptor: Receptor) -> float:
    """The size of both exponentials that makes their difference peak at 1."""
    rise, decay = receptor.rise, receptor.decay
    peak_time = rise * decay / (decay - rise) * math.log(decay / rise)
    return 1 / (math.exp(-peak_time / decay) - math.exp(-peak_time / rise))


@dataclass(frozen=True, kw_only=True)
class Biophysics:
    """Everything about a cell but its shape and where its synapses are."""

    capacitance: float = 1.0  # µF/cm²
    time_constant: float = 10.0  # ms
    resistivity: float = 150.0  # Ω·cm
    rest: float = -75.0  # mV: the leak's reversal, and the initial voltage
    soma_radius: float = 10.0  # µm
    soma_na: float = 80.0  # mS/cm²
    soma_kdr: float = 40.0
    soma_km: float = 3.0
    excitable: bool = False  # Na, K and M channels in the dendrites
    hcn: bool = False  # HCN channels everywhere
    spines: bool = False  # dendritic capacitance and leak doubled
    channels: Sequence[Channel] = ()  # your own, in addition
    ampa: Receptor = field(default_factory=lambda: Receptor(0.1, 2.0, 0.0))
    nmda: Receptor = field(default_factory=lambda: Receptor(2.0, 75.0, 0.0))
    gaba: Receptor = field(default_factory=lambda: Receptor(1.0, 5.0, -75.0))
    nmda_ratio: float = 2.0  # NMDA's peak over AMPA's
    compartment_length: float = 10.0  # µm, at most
    dt: float = 0.1  # ms

    def __post_init__(self) -> None:
        for name, limits in _LIMITS.items():
            require_number(name, getattr(self, name), *limits)
        require_flags(self, "excitable", "hcn", "spines")
        if not isinstance(self.channels, Sequence) or not all(isinstance(c, Channel) for c in self.channels):
            raise InputError("channels must be a list of dendlearn.Channel.")
        object.__setattr__(self, "channels", tuple(self.channels))
        names = [*PUBLISHED_CHANNELS, *(channel.name for channel in self.channels)]
        if len(set(names)) < len(names):
            raise InputError(f"Each channel needs its own name, but they are called {', '.join(names)}.")


_LIMITS: dict[str, tuple[float, float, str]] = {
    "capacitance": (0.01, 100, "µF/cm²"),
    "time_constant": (0.1, 1000, "ms"),
    "resistivity": (1, 10_000, "Ω·cm"),
    "rest": (-120, -20, "mV"),
    "soma_radius": (0.1, 100, "µm"),
    "soma_na": (0, 10_000, "mS/cm²"),
    "soma_kdr": (0, 10_000, "mS/cm²"),
    "soma_km": (0, 10_000, "mS/cm²"),
    "nmda_ratio": (0, 100, ""),
    "compartment_length": (0.1, 1000, "µm"),
    "dt": (0.001, 0.5, "ms"),
}


def inserted_channels(biophysics: Biophysics) -> tuple[Channel, ...]:
    """The published channels at their densities, then the user's."""
    soma = {"na": biophysics.soma_na, "kdr": biophysics.soma_kdr, "km": biophysics.soma_km}
    dendrites = dict(EXCITABLE_DENDRITES) if biophysics.excitable else {}
    if biophysics.hcn:
        soma["hcn"] = dendrites["hcn"] = HCN_DENSITY
    published = (
        replace(published_channels()[name], density={"soma": density, "dendrites": dendrites.get(name, 0.0)})
        for name, density in soma.items()
    )
    return (*published, *biophysics.channels)


def receptor_amplitudes(biophysics: Biophysics) -> tuple[float, float, float]:
    """What one spike adds to the exponentials of AMPA, NMDA and GABA, per nS of weight."""
    ampa_share = 1 / (1 + biophysics.nmda_ratio)
    return (
        unit_amplitude(biophysics.ampa) * ampa_share,
        unit_amplitude(biophysics.nmda) * (1 - ampa_share),
        unit_amplitude(biophysics.gaba),
    )


def biophysics_from_dict(stored: dict[str, Any]) -> Biophysics:
    """The inverse of `dataclasses.asdict`."""
    receptors = {name: Receptor(**stored[name]) for name in ("ampa", "nmda", "gaba")}
    channels = [Channel(**c | {"gates": [Gate(**gate) for gate in c["gates"]]}) for c in stored["channels"]]
    values: dict[str, Any] = {**stored, **receptors, "channels": channels}
    return Biophysics(**values)

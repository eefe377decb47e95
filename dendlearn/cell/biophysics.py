"""Membrane and receptor parameters. The defaults are those of Bicknell & Häusser 2021."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

import numpy as np

from dendlearn.cell.channels import Channel, Gate
from dendlearn.cell.imported import ImportedModel, Spiking
from dendlearn.support.arguments import require_number, validated
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError, shown

# The NMDA conductance is multiplied by 1 / (1 + MAGNESIUM_BLOCK exp(-MAGNESIUM_SLOPE v)).
MAGNESIUM_BLOCK = 1 / 3.75
MAGNESIUM_SLOPE = 0.062  # per mV

PUBLISHED_CHANNELS = ("na", "kdr", "km", "hcn")  # mechanisms/ has each as dl_<name>.mod
SPINE_FACTOR = 2.0
EXCITABLE_DENDRITES = {"na": 2.0, "kdr": 1.0, "km": 0.15}  # mS/cm²
HCN_DENSITY = 0.17  # mS/cm²; unpublished, and set for a sag of 10% (docs/model.md)


@validated
@dataclass(frozen=True, slots=True)
class Receptor:
    """The time course and the reversal potential of a synaptic conductance.

    After a spike, the conductance follows the difference of two exponentials. It peaks at the receptor's share of
    the synaptic weight, which for AMPA and NMDA is set by `Biophysics.nmda_ratio`.

    Args:
        rise: The time constant of the rise, in ms.
        decay: The time constant of the decay, in ms. It must be at least 5% longer than the rise.
        reversal: The reversal potential, in mV.

    Example:
        >>> cell.biophysics.gaba
        Receptor(rise=1.0, decay=5.0, reversal=-75.0)
        >>> slow = dl.Biophysics(gaba=dl.Receptor(rise=1, decay=20, reversal=-80))
        >>> dl.Cell(cell.morphology, biophysics=slow).biophysics.gaba.decay
        20
    """

    rise: float
    decay: float
    reversal: float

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


@validated
@dataclass(frozen=True, kw_only=True)
class Biophysics:
    """A cell's membrane, channels and receptors, and how finely it is simulated.

    The defaults are those of the cell of Bicknell & Häusser (2021).

    Args:
        capacitance: The specific capacitance of the membrane, in µF/cm².
        time_constant: The time constant of the passive membrane, in ms. With the capacitance, it sets the leak.
        resistivity: The axial resistivity, in Ω·cm.
        rest: The leak's reversal potential and the initial voltage, in mV.
        soma_radius: The radius of the soma in µm, whatever the file says. It is a cylinder as long as it is wide.
        soma_na: The density of the soma's sodium channels, in mS/cm².
        soma_kdr: The density of its delayed-rectifier potassium channels, in mS/cm².
        soma_km: The density of its M-type potassium channels, in mS/cm².
        excitable: Whether the dendrites have those three channels too, at 2, 1 and 0.15 mS/cm².
        hcn: Whether the whole cell has HCN channels, at 0.17 mS/cm².
        spines: Whether dendritic capacitance and leak are doubled, to stand for the membrane of spines.
        channels: Your own `Channel` objects, in addition to those above.
        ampa: The fast `Receptor` of excitatory synapses.
        nmda: Their slow `Receptor`. Magnesium blocks it at low voltages, except in the "passive" model.
        gaba: The `Receptor` of inhibitory synapses.
        nmda_ratio: The peak conductance of NMDA, before the block, over that of AMPA. The two add up to the weight.
        compartment_length: The greatest length of a dendritic compartment, in µm.
        dt: The time step, in ms.
        imported: The model that an import has read; leave it to that. Its membrane then stands, and of the values
            above only the receptors, `nmda_ratio` and `dt` have an effect.
        tuned: Values by compartment that take the place of those above; leave it to `Cell.with_parameters`.
        spiking: A `Spiking` to use as it stands. By default, a cell has the published one unless you change its
            passive membrane, `soma_radius` or channel densities, or add `channels`. It then finds its own.

    Example:
        >>> spiny = dl.Cell(cell.morphology, biophysics=dl.Biophysics(spines=True))
        >>> spiny.parameters["cm"][:3].tolist()  # the soma, and two dendritic compartments
        [1.0, 2.0, 2.0]
    """

    capacitance: float = 1.0
    time_constant: float = 10.0
    resistivity: float = 150.0
    rest: float = -75.0
    soma_radius: float = 10.0
    soma_na: float = 80.0
    soma_kdr: float = 40.0
    soma_km: float = 3.0
    excitable: bool = False
    hcn: bool = False
    spines: bool = False
    channels: Sequence[Channel] = ()
    ampa: Receptor = field(default_factory=lambda: Receptor(0.1, 2.0, 0.0))
    nmda: Receptor = field(default_factory=lambda: Receptor(2.0, 75.0, 0.0))
    gaba: Receptor = field(default_factory=lambda: Receptor(1.0, 5.0, -75.0))
    nmda_ratio: float = 2.0
    compartment_length: float = 10.0
    dt: float = 0.1
    imported: ImportedModel | None = None
    tuned: Sequence[tuple[str, Sequence[float]]] = ()
    spiking: Spiking | None = None

    def __post_init__(self) -> None:
        for name, limits in _LIMITS.items():
            require_number(name, getattr(self, name), *limits)
        for name in ("ampa", "nmda", "gaba"):
            if not isinstance(getattr(self, name), Receptor):
                raise InputError(
                    f"{name} must be a dendlearn.Receptor(rise, decay, reversal), not {shown(getattr(self, name))}."
                )
        if not isinstance(self.imported, ImportedModel | None):
            raise InputError("imported is set by load_cell, from_neuron and import_model. Use one of those.")
        if not isinstance(self.spiking, Spiking | None):
            raise InputError(f"spiking must be a dendlearn.Spiking, not {shown(self.spiking)}.")
        if not isinstance(self.channels, Sequence) or not all(isinstance(c, Channel) for c in self.channels):
            raise InputError("channels must be a list of dendlearn.Channel.")
        object.__setattr__(self, "channels", tuple(self.channels))
        try:
            tuned = sorted((str(name), tuple(map(float, values))) for name, values in self.tuned)
        except (TypeError, ValueError):
            raise InputError("tuned is set by Cell.with_parameters. Use that.") from None
        object.__setattr__(self, "tuned", tuple(tuned))
        names = [*PUBLISHED_CHANNELS, *(channel.name for channel in self.channels)]
        if len(set(names)) < len(names):
            raise InputError(f"Each channel needs its own name, but they are called {', '.join(names)}.")
        for one in fields(self) if self.imported else ():
            if one.name not in _BESIDE_IMPORTED and getattr(self, one.name) != one.default:
                raise InputError(
                    f"An imported cell has its own membrane, so {one.name} cannot be set for it."
                )


_BESIDE_IMPORTED = ("ampa", "nmda", "gaba", "nmda_ratio", "dt", "rest", "soma_radius", "imported")

TIME_STEPS = (0.001, 0.5, "ms")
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
    "dt": TIME_STEPS,
}


def published_membrane(biophysics: Biophysics) -> Biophysics:
    """Without what a user has changed of the membrane. The paper's own variants are no such change."""
    kept = ("excitable", "hcn", "spines", "ampa", "nmda", "gaba", "nmda_ratio", "compartment_length", "dt")
    return Biophysics(**{name: getattr(biophysics, name) for name in kept})


def published_densities(biophysics: Biophysics) -> dict[str, dict[str, float]]:
    """mS/cm² by channel and region."""
    soma = {"na": biophysics.soma_na, "kdr": biophysics.soma_kdr, "km": biophysics.soma_km}
    dendrites = dict(EXCITABLE_DENDRITES) if biophysics.excitable else {}
    if biophysics.hcn:
        soma["hcn"] = dendrites["hcn"] = HCN_DENSITY
    return {name: {"soma": density, "dendrites": dendrites.get(name, 0.0)} for name, density in soma.items()}


def receptor_amplitudes(biophysics: Biophysics) -> tuple[float, float, float]:
    """What one spike adds to the exponentials of AMPA, NMDA and GABA, per nS of weight."""
    ampa_share = 1 / (1 + biophysics.nmda_ratio)
    return (
        unit_amplitude(biophysics.ampa) * ampa_share,
        unit_amplitude(biophysics.nmda) * (1 - ampa_share),
        unit_amplitude(biophysics.gaba),
    )


def receptor_time_constants(biophysics: Biophysics) -> list[float]:
    """The decay and the rise of AMPA, of NMDA and of GABA, in ms."""
    return [
        tau for one in (biophysics.ampa, biophysics.nmda, biophysics.gaba) for tau in (one.decay, one.rise)
    ]


def biophysics_as_dict(biophysics: Biophysics) -> dict[str, Any]:
    """An imported model is named by its digest."""
    values = asdict(biophysics)
    values["imported"] = biophysics.imported and biophysics.imported.digest
    if biophysics.spiking == Spiking():
        values["spiking"] = None
    return {
        name: value for name, value in values.items() if value or name not in ("imported", "tuned", "spiking")
    }


def biophysics_from_dict(stored: dict[str, Any], imported: ImportedModel | None = None) -> Biophysics:
    receptors = {name: Receptor(**stored[name]) for name in ("ampa", "nmda", "gaba")}
    channels = [Channel(**c | {"gates": [Gate(**gate) for gate in c["gates"]]}) for c in stored["channels"]]
    values: dict[str, Any] = {
        **stored,
        **receptors,
        "channels": channels,
        "imported": imported,
        "spiking": None,
    }
    biophysics = Biophysics(**values)
    if imported or ("spiking" not in stored and biophysics == published_membrane(biophysics)):
        return biophysics
    return replace(biophysics, spiking=Spiking(**stored.get("spiking", {})))

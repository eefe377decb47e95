"""Membrane and receptor parameters. The defaults are those of Bicknell & Häusser 2021."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Annotated, Any

import numpy as np

from dendlearn.cell.channels import Channel, Gate
from dendlearn.cell.imported import ImportedModel
from dendlearn.cell.spiking import PUBLISHED_SPIKING, Spiking
from dendlearn.support.arguments import Within, require_number, validated
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError

# The NMDA conductance is multiplied by 1 / (1 + MAGNESIUM_BLOCK exp(-MAGNESIUM_SLOPE v)).
MAGNESIUM_BLOCK = 1 / 3.75
MAGNESIUM_SLOPE = 0.062  # per mV

PUBLISHED_CHANNELS = ("na", "kdr", "km", "hcn")  # mechanisms/ has each as dl_<name>.mod
SPINE_FACTOR = 2.0

# The paper's cell, which a fingerprint leaves out. No entry may change, whatever becomes of the defaults. A new field
# gets the value with which cells behave as they did without it.
PUBLISHED: dict[str, Any] = {
    "capacitance": 1.0,
    "time_constant": 10.0,
    "resistivity": 150.0,
    "rest": -75.0,
    "soma_radius": 10.0,
    "soma_na": 80.0,
    "soma_kdr": 40.0,
    "soma_km": 3.0,
    "excitable": False,
    "hcn": False,
    "spines": False,
    "channels": (),
    "ampa": {"rise": 0.1, "decay": 2.0, "reversal": 0.0},
    "nmda": {"rise": 2.0, "decay": 75.0, "reversal": 0.0},
    "gaba": {"rise": 1.0, "decay": 5.0, "reversal": -75.0},
    "nmda_ratio": 2.0,
    "compartment_length": 10.0,
    "dt": 0.1,
    "imported": None,
    "tuned": (),
    "spiking": None,
}
RECEPTORS = ("ampa", "nmda", "gaba")
_USED_BY_IMPORT = (*RECEPTORS, "nmda_ratio", "dt", "rest", "soma_radius", "imported")
# The fields that an imported model takes the place of, with the values that they must then have.
UNUSED_BY_IMPORT = {name: value for name, value in PUBLISHED.items() if name not in _USED_BY_IMPORT}
TimeStep = Annotated[float, Within(0.001, 0.5, "ms")]
_Density = Annotated[float, Within(0, 10_000, "mS/cm²")]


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

    rise: Annotated[float, Within(0.02, 1000, "ms", called="A receptor's rise")]
    decay: float
    reversal: Annotated[float, Within(-150, 100, "mV", called="A receptor's reversal")]

    def __post_init__(self) -> None:
        called = "A receptor's decay, slower than its rise,"
        require_number(called, self.decay, 1.05 * self.rise, 10_000, "ms")


def time_course(receptor: Receptor, lag: Floats) -> Floats:
    """exp(−lag / decay) − exp(−lag / rise), at `lag` ms after a spike."""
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

    capacitance: Annotated[float, Within(0.01, 100, "µF/cm²")] = 1.0
    time_constant: Annotated[float, Within(0.1, 1000, "ms")] = 10.0
    resistivity: Annotated[float, Within(1, 10_000, "Ω·cm")] = 150.0
    rest: Annotated[float, Within(-120, -20, "mV")] = -75.0
    soma_radius: Annotated[float, Within(0.1, 100, "µm")] = 10.0
    soma_na: _Density = 80.0
    soma_kdr: _Density = 40.0
    soma_km: _Density = 3.0
    excitable: bool = False
    hcn: bool = False
    spines: bool = False
    channels: Sequence[Channel] = ()
    ampa: Receptor = field(default_factory=lambda: Receptor(0.1, 2.0, 0.0))
    nmda: Receptor = field(default_factory=lambda: Receptor(2.0, 75.0, 0.0))
    gaba: Receptor = field(default_factory=lambda: Receptor(1.0, 5.0, -75.0))
    nmda_ratio: Annotated[float, Within(0, 100)] = 2.0
    compartment_length: Annotated[float, Within(0.1, 1000, "µm")] = 10.0
    dt: TimeStep = 0.1
    imported: ImportedModel | None = None
    tuned: Sequence[tuple[str, Sequence[float]]] = ()
    spiking: Spiking | None = None

    def __post_init__(self) -> None:
        tuned = sorted((name, tuple(map(float, values))) for name, values in self.tuned)
        vars(self).update(channels=tuple(self.channels), tuned=tuple(tuned))
        names = [*PUBLISHED_CHANNELS, *(channel.name for channel in self.channels)]
        if len(set(names)) < len(names):
            raise InputError(f"Each channel needs its own name, but they are called {', '.join(names)}.")
        for name, value in UNUSED_BY_IMPORT.items() if self.imported else ():
            if getattr(self, name) != value:
                raise InputError(f"An imported cell has its own membrane, so {name} cannot be set for it.")


def published_membrane(biophysics: Biophysics) -> Biophysics:
    """Without what a user has changed of the membrane. The paper's own variants are no such change."""
    kept = ("excitable", "hcn", "spines", *RECEPTORS, "nmda_ratio", "compartment_length", "dt")
    return Biophysics(**PUBLISHED | {name: getattr(biophysics, name) for name in kept})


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
    receptors = biophysics.ampa, biophysics.nmda, biophysics.gaba
    return [tau for one in receptors for tau in (one.decay, one.rise)]


def biophysics_as_dict(biophysics: Biophysics) -> dict[str, Any]:
    """An imported model is named by its digest, and the published `Spiking` values are left out."""
    values = asdict(biophysics) | {"imported": biophysics.imported and biophysics.imported.digest}
    if values["spiking"] == PUBLISHED_SPIKING:
        values["spiking"] = None
    return {key: one for key, one in values.items() if one or key not in ("imported", "tuned", "spiking")}


def biophysics_from_dict(stored: dict[str, Any], imported: ImportedModel | None = None) -> Biophysics:
    values: dict[str, Any] = PUBLISHED | stored | {"imported": imported, "spiking": None}
    values |= {name: Receptor(**values[name]) for name in RECEPTORS}
    channels = [Channel(**c | {"gates": [Gate(**gate) for gate in c["gates"]]}) for c in values["channels"]]
    values["channels"] = channels
    biophysics = Biophysics(**values)
    if imported or ("spiking" not in stored and biophysics == published_membrane(biophysics)):
        return biophysics
    return replace(biophysics, spiking=Spiking(**PUBLISHED_SPIKING | stored.get("spiking", {})))

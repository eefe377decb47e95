"""A `Cell` in NEURON's terms and units, as plain data."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from dendlearn.cell.biophysics import receptor_amplitudes, receptor_time_constants
from dendlearn.cell.cell import Cell, magnesium_block, membrane_of
from dendlearn.cell.compartments import PER_AREA, S_PER_MS
from dendlearn.cell.geometry import contradicted
from dendlearn.cell.imported import ImportedModel
from dendlearn.cell.start import changed_parameters
from dendlearn.cell.synapses import weights_or_own
from dendlearn.simulators.neuron.mechanisms import load_mechanisms
from dendlearn.simulators.neuron.tables import claim_tables
from dendlearn.support.arguments import validated
from dendlearn.support.errors import InputError

if TYPE_CHECKING:
    from dendlearn.simulators.neuron.standalone.neuron_cell import NeuronCell

JOINED = "dl_synapses"


def _sections(cell: Cell) -> list[dict[str, Any]]:
    compartments, membrane = cell.compartments, membrane_of(cell)
    densities = {name: membrane.values[f"gbar_{name}"] for name in membrane.inserted if name != "pas"}
    sections = []
    for number, section in enumerate(cell.morphology.sections):
        own = slice(*compartments.first[number : number + 2])
        area = PER_AREA * compartments.area[own].sum()
        sections.append(
            {
                "region": section.region,
                "parent": section.parent,
                "L": float(compartments.length[own].sum()),
                "diam": (2 * compartments.radius[own]).tolist(),
                "cm": float(compartments.capacitance[own].sum() / area),
                "g_pas": float(S_PER_MS * compartments.leak[own].sum() / area),
                "gbar": {n: d[own].tolist() for n, d in densities.items() if membrane.inserted[n][own].any()},
            }
        )
        if tuned := [name for name, _ in cell.biophysics.tuned]:
            there = [name for name in tuned if cell.parameters.present(name)[own].any()]
            sections[-1]["values"] = {name: membrane.values[name][own].tolist() for name in there}
    return sections


def _imported(model: ImportedModel) -> dict[str, Any]:
    """Without areas and resistances, which NEURON works out itself."""
    sections = []
    for section in model.sections:
        if "area" in contradicted(section, spines=False):
            raise InputError(
                f"NEURON cannot rebuild section {section['name']}, whose area is more than its points give. "
                "If the model uses setSpineArea, scale its cm and densities instead, and import it again."
            )
        own = {key: value for key, value in section.items() if key not in ("area", "resistance")}
        sections.append({"name": section["name"], "nseg": len(section["area"])} | own)
    return {
        "globals": model.document["globals"],
        "holding": model.holding,
        "changed_parameters": [key for one in model.mechanisms.values() for key in changed_parameters(one)],
        "sections": sections,
    }


def describe_for_neuron(cell: Cell) -> dict[str, Any]:
    biophysics = cell.biophysics
    ampa_share = 1 / (1 + biophysics.nmda_ratio)
    receptors = {}
    for name, share in {"ampa": ampa_share, "nmda": 1 - ampa_share, "gaba": 1.0}.items():
        receptor = getattr(biophysics, name)
        parameters = {"tau1": receptor.rise, "tau2": receptor.decay, "e": receptor.reversal}
        receptors[name] = {
            "mechanism": "dl_nmda" if name == "nmda" else "Exp2Syn",
            "share": share,
            "parameters": parameters | ({"block": magnesium_block(cell)} if name == "nmda" else {}),
        }
    shape: dict[str, Any]
    if biophysics.imported:
        shape = {"version": 4, "spiking": asdict(cell.spiking), "imported": _imported(biophysics.imported)}
    else:
        shape = {
            "version": 3 if biophysics.tuned else 1,
            "spiking": asdict(cell.spiking),
            "rest": biophysics.rest,
            "Ra": biophysics.resistivity,
            "sections": _sections(cell),
        }
    name = f"{cell.morphology.label}, {cell.model}"
    return {
        "format": "dendlearn-neuron-cell",
        "name": name,
        "dt": biophysics.dt,
        "receptors": receptors,
        **shape,
    }


def joined_receptors(cell: Cell) -> dict[str, Any]:
    """One point process for all three, which is quickest, but only suits a fixed time step."""
    biophysics = cell.biophysics
    receptors = {"ampa": biophysics.ampa, "nmda": biophysics.nmda, "gaba": biophysics.gaba}
    parameters = {
        "tau": receptor_time_constants(biophysics),
        "size": [size for size in receptor_amplitudes(biophysics) for _ in range(2)],
        "block": magnesium_block(cell),
    } | {f"e_{name}": one.reversal for name, one in receptors.items()}
    return {"joined": {"mechanism": JOINED, "parameters": parameters}}


@validated
def to_neuron(cell: Cell, weights: ArrayLike | None = None) -> "NeuronCell":
    """Build a cell and its synapses in this process's NEURON, to use with NEURON's own tools.

    Its mechanisms are compiled on first use, which needs a C++ compiler.

    Args:
        cell: The neuron.
        weights: Synaptic weights in nS, one per synapse, in place of the cell's own.

    Returns:
        An object that holds NEURON's objects, which last as long as you keep it. `soma` and `sections` are the
            sections, under dendlearn's numbers and with a segment per compartment. `netcons[i]` lists the NetCons
            of the i-th synapse. `run(spikes, duration)` simulates so many ms, with each spike given as a pair of
            such an i and a time in ms.

    Example:
        >>> built = dl.to_neuron(cell)
        >>> len(built.sections), built.soma(0.5).gbar_dl_na  # S/cm²
        (91, 0.08)
    """
    return build_cell(cell, describe_for_neuron(cell), weights)


def build_cell(cell: Cell, description: dict[str, Any], weights: ArrayLike | None = None) -> "NeuronCell":
    synapses = cell.synapses
    columns = (
        synapses.excitatory,
        synapses.section,
        synapses.x,
        weights_or_own(synapses, weights, trials=1)[0],
    )
    claim_tables(cell)
    load_mechanisms(cell)
    from dendlearn.simulators.neuron.standalone.neuron_cell import NeuronCell

    return NeuronCell(description, zip(*(column.tolist() for column in columns), strict=True))

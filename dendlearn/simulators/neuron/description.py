"""A `Cell` in NEURON's terms and units, as plain data."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from dendlearn.cell.biophysics import RECEPTORS, receptor_amplitudes, receptor_time_constants
from dendlearn.cell.cell import Cell, magnesium_block, membrane_kind
from dendlearn.cell.synapses import weights_or_own
from dendlearn.simulators.neuron.mechanisms import load_mechanisms
from dendlearn.simulators.neuron.tables import claim_tables
from dendlearn.support.arguments import validated

if TYPE_CHECKING:
    from dendlearn.simulators.neuron.standalone.neuron_cell import NeuronCell

JOINED = "dl_synapses"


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
    return {
        "format": "dendlearn-neuron-cell",
        "name": f"{cell.morphology.label}, {cell.model}",
        "dt": biophysics.dt,
        "receptors": receptors,
        "spiking": asdict(cell.spiking),
    } | membrane_kind(cell).for_neuron()


def joined_receptors(cell: Cell) -> dict[str, Any]:
    """One point process for all three, which is quickest, but only suits a fixed time step."""
    biophysics = cell.biophysics
    parameters = {
        "tau": receptor_time_constants(biophysics),
        "size": [size for size in receptor_amplitudes(biophysics) for _ in range(2)],
        "block": magnesium_block(cell),
    } | {f"e_{name}": getattr(biophysics, name).reversal for name in RECEPTORS}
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
    synapses, (own_weights,) = cell.synapses, weights_or_own(cell.synapses, weights, trials=1)
    columns = synapses.excitatory, synapses.section, synapses.x, own_weights
    claim_tables(cell)
    load_mechanisms(cell)
    from dendlearn.simulators.neuron.standalone.neuron_cell import NeuronCell

    return NeuronCell(description, zip(*(column.tolist() for column in columns), strict=True))

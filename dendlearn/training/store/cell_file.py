"""Opening an imported cell's file, of any version."""

from collections.abc import Sequence
from dataclasses import asdict, replace

from dendlearn.cell.cell import Cell
from dendlearn.cell.files import imported_cell, read_model
from dendlearn.cell.imported import ImportedModel
from dendlearn.cell.placement import Placement
from dendlearn.cell.regions import Regions, with_regions
from dendlearn.cell.spiking import given_values
from dendlearn.cell.synapses import Synapses
from dendlearn.support.arguments import validated
from dendlearn.support.text import StrPath
from dendlearn.training.store.migrate import upgraded_cell


def open_model(path: StrPath, regions: Regions | None = None, *, fixed_start: bool = False) -> ImportedModel:
    """A user's file, to make a new cell from. A run's own copy is instead read as it stands."""
    return with_regions(upgraded_cell(read_model(path, fixed_start=fixed_start), bool(regions)), regions)


@validated
def load_cell(
    path: StrPath,
    model: str = "active",
    *,
    synapses: Placement | Synapses | None = None,
    dt: float | None = None,
    regions: Regions | None = None,
    threshold: float | None = None,
    block: Sequence[str] | None = None,
    teaching_current: float | None = None,
    settling_time: float | None = None,
    fixed_start: bool = False,
) -> Cell:
    """Open an imported cell from the file that `dendlearn import` or `save_cell` wrote.

    This needs no NEURON, and the file cannot make it run anything but arithmetic.

    Args:
        path: The file.
        model: "active", "passive" (NMDA without its voltage dependence) or "point" (synapses on the soma).
        synapses: A `Placement`, or a table of `Synapses`. The default is `Placement()`, with 1000 synapses.
        dt: The time step in ms, in place of the stored one.
        regions: Other regions for some sections, as in `{"fibre*": "axon"}`. A key is a section's name or number,
            and `*` stands for any text. A region is "axon", "basal", "apical", "soma" or "other".
        threshold: The somatic voltage that a spike crosses, in mV. This and the next three replace what the import
            found; see `Spiking`.
        block: NEURON's names of the densities that spike-blocking sets to zero in the soma and axon.
        teaching_current: The current with which the plasticity rules help the cell to fire, in nA.
        settling_time: How long the cell runs without input to reach its rest, in ms.
        fixed_start: Whether the state that the script's own `init()` left stays the start when parameters change.
            Otherwise a cell with such a start refuses to be changed, since the script might leave another state.

    Returns:
        The cell, with dendlearn's synapses on it.

    Example:
        >>> imported = dl.load_cell("cell.json", threshold=-20)
        >>> imported.spiking.threshold, imported.spiking.block, len(imported.synapses)
        (-20, ('gna_spike',), 1000)
    """
    imported = open_model(path, regions, fixed_start=fixed_start)
    given, record = given_values(locals()), imported.document["measured"]
    found = {name: value for name, value in record["spiking"].items() if name not in given}
    spiking = asdict(replace(imported.spiking, **given))
    imported = imported.replaced(spiking=spiking, measured=record | {"spiking": found})
    return imported_cell(imported, model, synapses, dt)

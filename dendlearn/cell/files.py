"""A cell's files in the folder of a run."""

from pathlib import Path
from typing import Any

from dendlearn.cell.biophysics import biophysics_from_dict
from dendlearn.cell.cell import Cell
from dendlearn.cell.cell_file import format_cell, read_model
from dendlearn.cell.imported_shape import imported_morphology
from dendlearn.cell.placement import Placement
from dendlearn.cell.synapses import format_synapses, read_synapses
from dendlearn.morphology.sections import build_sections
from dendlearn.morphology.swc import format_swc, read_points
from dendlearn.morphology.tree import Morphology
from dendlearn.support.errors import StorageError


def cell_files(cell: Cell) -> dict[str, str]:
    shape = (
        {"cell.json": format_cell(cell)}
        if cell.biophysics.imported
        else {"morphology.swc": format_swc(cell.morphology)}
    )
    return shape | {"synapses.csv": format_synapses(cell.synapses)}


def read_cell(stored: dict[str, Any], folder: Path) -> Cell:
    imported = read_model(folder / "cell.json") if "imported" in stored["biophysics"] else None
    if imported and imported.digest != stored["biophysics"]["imported"]:
        raise StorageError(
            f"{folder / 'cell.json'} is not the cell that this run was trained on. Put that back."
        )
    if imported:
        morphology = imported_morphology(imported)
    else:
        sections = build_sections(read_points(folder / "morphology.swc"))
        morphology = Morphology(stored["morphology"], sections, stored["synthetic"], stored["specimen"])
    cell = Cell(
        morphology,
        stored["model"],
        synapses=read_synapses(folder / "synapses.csv", morphology),
        biophysics=biophysics_from_dict(stored["biophysics"], imported),
    )
    if placement := stored["placement"]:
        # The stored table stands, whatever a later release would make of the placement.
        branches = placement["branches"]
        branches = branches if isinstance(branches, str) else {int(key): d for key, d in branches.items()}
        vars(cell).update(placement=Placement(**placement | {"branches": branches}))
        del vars(cell)["synapse_domain"]
    return cell

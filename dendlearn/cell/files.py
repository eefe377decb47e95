"""A cell's files in the folder of a run."""

from pathlib import Path
from typing import Any

from dendlearn.cell.biophysics import biophysics_from_dict
from dendlearn.cell.cell import Cell, fingerprint, placed_as
from dendlearn.cell.cell_file import format_cell, read_model
from dendlearn.cell.imported_shape import imported_morphology
from dendlearn.cell.placement import Placement
from dendlearn.cell.synapses import format_synapses, synapses_in_file_order
from dendlearn.morphology.repairs import with_links_as_axon
from dendlearn.morphology.sections import build_sections
from dendlearn.morphology.swc import format_swc, read_points
from dendlearn.morphology.tree import Morphology
from dendlearn.support.errors import DamageError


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
        raise DamageError(f"{folder / 'cell.json'} is not the cell that this run was trained on.")
    morphology = imported_morphology(imported) if imported else _read_shape(stored, folder / "morphology.swc")
    cell = Cell(
        morphology,
        stored["model"],
        synapses=synapses_in_file_order(folder / "synapses.csv", morphology),
        biophysics=biophysics_from_dict(stored["biophysics"], imported),
    )
    if placement := stored["placement"]:
        # The stored table stands, whatever a later release would make of the placement.
        branches = placement["branches"]
        branches = branches if isinstance(branches, str) else {int(key): d for key, d in branches.items()}
        cell = placed_as(cell, Placement(**placement | {"branches": branches}))
    if fingerprint(cell) != stored["fingerprint"]:
        raise DamageError(
            f"{folder / 'synapses.csv'} is cut short or has been changed: it is not the table that this run was "
            "trained with."
        )
    return cell


def _read_shape(stored: dict[str, Any], path: Path) -> Morphology:
    """Point for point, without the repairs that a user's file gets."""
    points = read_points(path)
    if points.soma.tolist() == points.roots == [0] and all(p < row for row, p in enumerate(points.parents)):
        sections = build_sections(with_links_as_axon(points))
        morphology = Morphology(stored["morphology"], sections, stored["synthetic"], stored["specimen"])
        if morphology.digest == stored["shape"]:
            return morphology
    raise DamageError(
        f"{path} is cut short or has been changed: it is not the cell that this run was trained on."
    )

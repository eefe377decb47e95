"""The cell that a run began with, where the same file and options give another one today."""

from dataclasses import replace
from typing import Any

from dendlearn.cell.cell import Cell, fingerprint
from dendlearn.cell.placement import Placement, with_chosen_branches


def earlier_cell(cell: Cell, **changes: Any) -> Cell:
    """With the paper's placement on any tree, and without the parts of its file that are now recovered."""
    if (placement := cell.placement) is None:
        return cell
    morphology, branches = cell.morphology._earlier or cell.morphology, placement.branches
    if branches == "tips" or branches == "all" == with_chosen_branches(Placement(), cell.morphology).branches:
        branches = "terminal"
    if (morphology, branches) == (cell.morphology, placement.branches):
        return cell
    earlier = replace(placement, branches=branches, **changes)
    return Cell(morphology, cell.model, synapses=earlier, biophysics=cell.biophysics)


def begun_cell(cell: Cell, stored: dict[str, Any]) -> Cell:
    """The earlier cell, if that is what this description of a run is of."""
    if not (begun := stored.get("placement")) or cell.placement is None:
        return cell
    is_placed_alike = begun["branches"] != "terminal" or cell.placement.branches == "terminal"
    if is_placed_alike and stored["shape"] == cell.morphology.digest:
        return cell
    found = earlier_cell(cell, scale=begun.get("scale"))
    return found if fingerprint(found) == stored["fingerprint"] else cell

"""The cell that a run began with, where the same file and options give another one today."""

from dataclasses import replace
from typing import Any

from dendlearn.cell.cell import Cell, fingerprint
from dendlearn.cell.imported import Spiking
from dendlearn.cell.measured import held_spiking, needs_measuring, with_fixed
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
    if (kept := _with_stored_spiking(cell, stored)) and fingerprint(kept) == stored["fingerprint"]:
        return kept
    if not (begun := stored.get("placement")) or cell.placement is None:
        return cell
    is_placed_alike = begun["branches"] != "terminal" or cell.placement.branches == "terminal"
    if is_placed_alike and stored["shape"] == cell.morphology.digest:
        return cell
    found = earlier_cell(cell, scale=begun.get("scale"))
    return found if fingerprint(found) == stored["fingerprint"] else cell


def _with_stored_spiking(cell: Cell, stored: dict[str, Any]) -> Cell | None:
    """If a changed cell finds other values today than its run has. The calibrated scale depends on them."""
    spiking = held_spiking(cell.biophysics)
    if "spiking" in stored.get("biophysics", {}) and needs_measuring(cell.biophysics):
        spiking = Spiking(**stored["biophysics"]["spiking"])
    if spiking == cell.spiking:
        return None
    scale = (stored.get("placement") or {}).get("scale")
    synapses = replace(cell.placement, scale=scale) if cell.placement else cell.synapses
    return Cell(
        cell.morphology, cell.model, synapses=synapses, biophysics=with_fixed(cell.biophysics, spiking)
    )

"""The cell that a run began with, where the same file and options give another one today."""

from dataclasses import replace
from typing import Any

from dendlearn.cell.cell import Cell, fingerprint
from dendlearn.cell.placement import Placement, with_chosen_branches
from dendlearn.morphology.points import points_from
from dendlearn.morphology.sections import build_sections, rows_of
from dendlearn.morphology.tree import SOMA, Morphology, Section


def earlier_cell(cell: Cell, **changes: Any) -> Cell:
    """With the paper's placement on any tree, and without the parts of its file that are now recovered."""
    if (placement := cell.placement) is None:
        return cell
    morphology, branches = cell.morphology, placement.branches
    if branches == "tips" or branches == "all" == with_chosen_branches(Placement(), morphology).branches:
        branches = "terminal"
    if (
        not cell.biophysics.imported
        and (smaller := _without_recovered_parts(morphology)).digest != morphology.digest
    ):
        morphology = smaller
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


def _without_recovered_parts(morphology: Morphology) -> Morphology:
    """Dendrites on the axon go, and a stem that runs from the soma's centre is a point again."""
    sections: list[Section] = []
    centre, new_number = morphology.sections[SOMA].points[0], {-1: -1}
    for number, section in enumerate(morphology.sections):
        if section.region != "axon" and section.parent in new_number:
            is_drawn_out = (
                section.parent == SOMA and len(section.points) == 2 and all(section.points[0] == centre)
            )
            first = int(is_drawn_out and section.radii[0] == section.radii[1])
            new_number[number] = len(sections)
            sections.append(
                Section(
                    new_number[section.parent], section.region, section.points[first:], section.radii[first:]
                )
            )
    # Through points, so that the two halves of a dendrite that the axon left are one section.
    return replace(morphology, sections=build_sections(points_from("", rows_of(tuple(sections)))))

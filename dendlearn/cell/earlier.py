"""The cell that a run began with, where the same file and options give another one today."""

from dataclasses import replace
from typing import Any

from dendlearn.cell.cell import Cell, fingerprint
from dendlearn.morphology.points import points_from
from dendlearn.morphology.sections import build_sections, rows_of
from dendlearn.morphology.tree import SOMA, Morphology, Section


def begun_cell(cell: Cell, stored: dict[str, Any]) -> Cell:
    """Runs of version 1 may have the paper's placement on any tree, and lack the parts that are now recovered."""
    placement, begun = cell.placement, stored.get("placement")
    if placement is None or not begun:
        return cell
    morphology, branches = cell.morphology, placement.branches
    if stored["shape"] != morphology.digest and not cell.biophysics.imported:
        morphology = _without_recovered_parts(morphology)
    if isinstance(branches, str) and begun["branches"] == "terminal" and branches != "all":
        branches = "terminal"
    if stored["shape"] != morphology.digest or (morphology, branches) == (
        cell.morphology,
        placement.branches,
    ):
        return cell
    earlier = replace(placement, branches=branches, scale=begun.get("scale"))
    found = Cell(morphology, cell.model, synapses=earlier, biophysics=cell.biophysics)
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

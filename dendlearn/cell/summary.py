"""A morphology and its synapses, in numbers and in words."""

from typing import Any

from dendlearn.cell.biophysics import Biophysics
from dendlearn.cell.compartments import discretise
from dendlearn.cell.placement import (
    SHORTEST_BRANCH,
    Placement,
    chosen_branches,
    length_of,
    section_domains,
    with_chosen_branches,
)
from dendlearn.morphology.points import as_share
from dendlearn.morphology.tree import Morphology
from dendlearn.support.arguments import validated


@validated
def morphology_info(morphology: Morphology) -> dict[str, Any]:
    """A cell's size as the model sees it, what was left out of its file, and where synapses go by default.

    Args:
        morphology: The shape, from `load_morphology`.

    Returns:
        A dict. `name` and `synthetic` are the morphology's own. `sections` and `length_um` are of the dendrites,
            and `compartments` and `area_um2` include the soma. `left_out_um` has the length of each part that is
            not simulated. `placement` names the default choice of branches, `basal_branches` and `apical_branches`
            list their sections, and `synaptic_length_um` is their total length.

    Example:
        >>> info = dl.morphology_info(dl.load_morphology())
        >>> info["sections"], info["compartments"], info["placement"]
        (90, 466, 'terminal')
    """
    compartments = discretise(morphology, Biophysics())
    placement = with_chosen_branches(Placement(), morphology)
    domains = section_domains(morphology, placement)
    branches = sorted(chosen_branches(placement.branches, morphology))
    return {
        "name": morphology.label,
        "synthetic": morphology.synthetic,
        "sections": len(chosen_branches("all", morphology)),
        "compartments": len(compartments),
        "length_um": round(morphology.length, 3),
        "area_um2": round(float(compartments.area.sum()), 3),
        "left_out_um": {part: round(length, 3) for part, length in morphology.left_out.items()},
        "placement": placement.branches if isinstance(placement.branches, str) else "published",
        "synaptic_length_um": round(length_of(branches, morphology), 3),
        "basal_branches": [section for section in branches if domains[section] == "basal"],
        "apical_branches": [section for section in branches if domains[section] == "apical"],
    }


def placement_in_words(placement: Placement, morphology: Morphology) -> str:
    """To follow "Synapses lie"."""
    branches = with_chosen_branches(placement, morphology).branches
    if not (chosen := chosen_branches(branches, morphology)):
        return "on the soma"
    tips, long = chosen_branches("tips", morphology), chosen_branches("terminal", morphology)
    if branches == "all":
        return f"on all {_counted(chosen, 'dendritic section')}, {morphology.length:,.0f} µm"
    if not isinstance(branches, str):
        where = _counted(chosen, "chosen section")
    elif len(chosen) < len(tips):
        where = f"{len(chosen)} of the {len(tips)} tips, those of {SHORTEST_BRANCH:g} µm or more"
    else:
        where = "the only tip" if len(tips) == 1 else f"all {len(tips)} tips"
    words = f"on {where}: {as_share(length_of(chosen, morphology), morphology.length)} of the dendrites"
    if branches == "tips" and len(long) < len(tips):
        amount = as_share(length_of(long, morphology), morphology.length)
        words += f". The paper's rule would have used only {_counted(long, 'tip')}, with {amount}"
    return words


def left_out_in_words(morphology: Morphology) -> str:
    """Each part, with its share of all that was traced."""
    whole = sum(morphology.left_out.values()) + sum(section.length for section in morphology.sections)
    return "; ".join(f"{part}, {as_share(length, whole)}" for part, length in morphology.left_out.items())


def _counted(sections: list[int], noun: str) -> str:
    return f"{len(sections):,} {noun}{'s' * (len(sections) != 1)}"

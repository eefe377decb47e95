"""A morphology in numbers."""

from typing import Any

from dendlearn.cell.biophysics import Biophysics
from dendlearn.cell.compartments import discretise
from dendlearn.cell.placement import Placement, chosen_branches, section_domains, with_chosen_branches
from dendlearn.morphology.tree import Morphology


def morphology_info(morphology: Morphology) -> dict[str, Any]:
    """Its size as the model sees it, and the sections that get synapses by default."""
    compartments = discretise(morphology, Biophysics())
    placement = with_chosen_branches(Placement(), morphology)
    domains, branches = section_domains(morphology, placement), sorted(chosen_branches(placement, morphology))
    return {
        "name": morphology.label,
        "synthetic": morphology.synthetic,
        "sections": len(morphology.sections) - 1,
        "compartments": len(compartments),
        "length_um": round(morphology.length, 3),
        "area_um2": round(float(compartments.area.sum()), 3),
        "basal_branches": [section for section in branches if domains[section] == "basal"],
        "apical_branches": [section for section in branches if domains[section] == "apical"],
    }

"""What is published about the paper's cells, and settled for the bundled one."""

import json
from typing import Any

from dendlearn.morphology.tree import SOMA, Morphology
from dendlearn.support.locations import data_folder

BUNDLED_CELL = "synthetic-l23"


def _entry(morphology: Morphology) -> dict[str, Any]:
    """By specimen id if the cell came from the database, and otherwise by its exact shape."""
    catalog = json.loads((data_folder("morphologies") / "catalog.json").read_text(encoding="utf-8"))
    name, digest = str(morphology.specimen), morphology.digest
    return next((cell for cell in catalog["cells"] if cell["name"] == name or cell["digest"] == digest), {})


def catalog_name(morphology: Morphology) -> str | None:
    return _entry(morphology).get("name")


def published_excitatory_weight(morphology: Morphology) -> float | None:
    return _entry(morphology).get("excitatory_weight_nS")


def published_branches(morphology: Morphology) -> dict[int, str] | None:
    entry = _entry(morphology)
    if entry.get("sections") != len(morphology.sections) - 1:
        return None
    return {section: domain for domain, sections in entry["branches"].items() for section in sections}


def published_stem_order(morphology: Morphology) -> list[int] | None:
    """The order of a specimen's stems in the paper's file, whose section numbers its tables use."""
    order: list[int] = _entry(morphology).get("stem_order", []) if morphology.specimen else []
    return order if order and len(order) == len(morphology.children[SOMA]) else None

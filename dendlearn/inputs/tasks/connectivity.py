"""Wiring the features of a 2×2 task to the branches that favour its labels."""

import numpy as np

from dendlearn.cell.cell import MODELS, Cell
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError

# Which of two sets of branches X_0, X_1, Y_0 and Y_1 go to. The (+) pairs are X_0 Y_1 and X_1 Y_0.
_PLUS_TOGETHER, _MINUS_TOGETHER = (0, 1, 1, 0), (0, 1, 0, 1)


def require_branches(model: str) -> None:
    if model == "point" or model not in MODELS:
        raise InputError(
            f"structure wires features to basal and apical branches. The {model} model has none."
        )


def structured_odds(structure: float, cell: Cell, rng: np.random.Generator) -> Floats:
    """As `[feature, synapse]`: 0 outside the feature's branches, and inside what keeps its number of synapses."""
    require_branches(cell.model)
    odds, section = np.ones((4, len(cell.synapses))), cell.synapses.section
    for domain in ("basal", "apical"):
        members = cell.synapses.excitatory & (cell.synapse_domain == domain)
        branches = rng.permutation(np.unique(section[members]))
        if not (left_out := min(round(structure * len(branches) / 2), len(branches) // 2)):
            continue
        sets = branches[left_out:], branches[:-left_out]
        # Only active basal dendrites sum supralinearly.
        is_supralinear = domain == "basal" and cell.model == "active"
        for feature, chosen in enumerate(_PLUS_TOGETHER if is_supralinear else _MINUS_TOGETHER):
            inside = np.isin(section[members], sets[chosen])
            odds[feature, members] = inside / inside.mean()
    return odds

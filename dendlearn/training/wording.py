"""What was trained and how well it learned, in a few sentences."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dendlearn.cell.cell import detailed
from dendlearn.inputs.tasks.interface import TaskAdapter
from dendlearn.plasticity.rules.catalog import built_in_rules
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.training.cell_kinds import CellKind

_MODELS = {
    "active": "whose NMDA receptors depend on voltage (the active model)",
    "passive": "whose NMDA receptors do not depend on voltage (the passive model)",
    "point": "which all lie on the soma (the point model)",
}


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def cell_in_words(kind: CellKind) -> str:
    if not kind.has_morphology:
        return f"The cell is the reduced {kind.label()} neuron."
    cell = detailed(kind.cell)
    excitatory = int(cell.synapses.excitatory.sum())
    return (
        f"The cell is “{cell.morphology.label}”, with {counted(len(cell.compartments), 'compartment')}. It has "
        f"{excitatory:,} excitatory and {len(cell.synapses) - excitatory:,} inhibitory synapses, "
        f"{_MODELS[cell.model]}."
    )


def training_in_words(task: TaskAdapter, settings: Mapping[str, Any], epochs: Integers) -> str:
    length = f"{'up to ' * (len(set(epochs.tolist())) > 1)}{counted(int(epochs.max()), 'epoch')}"
    repeats = f" This was done in {len(epochs):,} replicates, which are independent repeats."
    return (
        f"The task is {task.in_words()}. The cell should spike for some patterns, marked (+), and stay silent for the "
        f"others, marked (−). It was trained for {length}, each of which shows every pattern once, with "
        f"{_rule(settings)}.{repeats if len(epochs) > 1 else ''}"
    )


def _rule(settings: Mapping[str, Any]) -> str:
    name = settings["training"]["rule"]
    if "own_rule" in settings or name not in built_in_rules():
        return f"your rule “{name}”"
    return f"the rule “{name}” ({built_in_rules()[name].names[name].removesuffix('.')})"


def accuracy_in_words(task: TaskAdapter, accuracy: Floats, labels: Booleans) -> str:
    percent, share = 100 * accuracy, labels.mean(axis=1)
    guessing = np.maximum(share, 1 - share)
    above = int((accuracy > guessing + 1e-9).sum())
    spread, who = "", "it does" if above else "it does not do"
    if len(percent) > 1:
        extremes = f"from {percent.min():.0f}% to {percent.max():.0f}%"
        spread = f" (SD {percent.std(ddof=1):.1f}; the replicates range {extremes})"
        who = f"{above:,} of the {len(percent):,} replicates {'does' if above == 1 else 'do'}"
    return (
        f"On test trials, without a teacher, the cell gives the right answer in {percent.mean():.1f}%{spread}. "
        f"Always giving the commoner answer would score {guessing.mean():.0%}, and {who} better than that. "
        f"{task.remark}"
    ).rstrip()

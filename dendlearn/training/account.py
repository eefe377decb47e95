"""What was trained and how well it learned, in a few sentences."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dendlearn.cell.cell import detailed
from dendlearn.inputs.tasks.adapter import TaskAdapter
from dendlearn.inputs.tasks.binding import rate_and_events
from dendlearn.inputs.tasks.binding_task import BindingAdapter
from dendlearn.plasticity.rules.catalog import built_in_rules
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.training.cell_kinds import CellKind
from dendlearn.training.decoding.result import Decoding
from dendlearn.training.decoding.significance import p_in_words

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


def lessons_in_words(task: TaskAdapter, settings: Mapping[str, Any], epochs: Integers) -> str:
    """Of a run of `train`."""
    what = f"The task is “{task.title}”, which has {counted(task.pattern_count, 'input pattern')}"
    if task.kind == BindingAdapter.kind:
        what = (
            f"The task is feature binding ({task.title}): each of {task.pattern_count:,} input patterns pairs two "
            "features"
        )
    length = f"{'up to ' * (len(set(epochs.tolist())) > 1)}{counted(int(epochs.max()), 'epoch')}"
    repeats = f" This was done in {len(epochs):,} replicates, which are independent repeats." * (
        len(epochs) > 1
    )
    return (
        f"{what}. The cell should spike for some patterns, marked (+), and stay silent for the others, marked (−). "
        f"It was trained for {length}, each of which shows every pattern once, with {_rule(settings)}."
        f"{repeats}"
    )


def _rule(settings: Mapping[str, Any]) -> str:
    name = settings["training"]["rule"]
    if "own_rule" in settings or name not in built_in_rules():
        return f"your rule “{name}”"
    return f"the rule “{name}” ({built_in_rules()[name].names[name].removesuffix('.')})"


def accuracy_in_words(task: TaskAdapter, accuracy: Floats, labels: Booleans) -> str:
    """Of a run of `train`."""
    percent, share = 100 * accuracy, labels.mean(axis=1)
    guessing = np.maximum(share, 1 - share)
    above = int((accuracy > guessing + 1e-9).sum())
    spread, who = "", "it does" if above else "it does not do"
    if len(percent) > 1:
        extremes = f"from {percent.min():.0f}% to {percent.max():.0f}%"
        spread = f" (SD {percent.std(ddof=1):.1f}; the replicates range {extremes})"
        who = f"{above:,} of the {len(percent):,} replicates {'does' if above == 1 else 'do'}"
    sentences = (
        f"On test trials, without a teacher, the cell gives the right answer in {percent.mean():.1f}%{spread}. "
        f"Always giving the commoner answer would score {guessing.mean():.0%}, and {who} better than that."
    )
    if task.kind == BindingAdapter.kind and task.given.size == 2 and not rate_and_events(task.given)[1]:
        sentences += " A neuron that only adds up its input rates cannot pass 75% on this task."
    return sentences


def fit_in_words(report: Decoding) -> tuple[str, str]:
    """What was fitted, and how well it decodes."""
    task, by_spikes = report._task, ""
    decoder = (
        f"It was taught to spike for the class “{report.classes[-1]}”, and to stay silent for the other."
    )
    if report._read_out:
        decoder = (
            "One copy of it was trained for each class, and a trial is given to the class whose copy has the highest "
            "score, which is read from its somatic voltage with spiking blocked."
        )
        by_spikes = f" by voltage, and {report._scores['real_spikes'].accuracy:.1%} by real spikes"
    what = (
        f"Its input is the recorded spikes of {counted(len(task.recording.units), 'unit')}, in "
        f"{len(task.recording):,} trials of {len(report.classes):,} classes. {decoder} The trials were split into "
        f"{task.fold.max() + 1} folds. Each replicate was tested on one fold after learning from the others, and a "
        "last one learned from all trials."
    )
    how_well = (
        f"It decodes {report.accuracy:.1%} of the held-out trials correctly{by_spikes}. With all classes counted "
        f"equally, its accuracy is {report.balanced_accuracy:.1%}, where guessing gives {report.chance:.1%} "
        f"({p_in_words(report.p_value)})."
    )
    return what, " ".join([how_well, *report.doubts, *report._comparisons()])

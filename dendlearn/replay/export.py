"""A trained cell as a folder that runs in plain NEURON."""

import json
from importlib import resources

import numpy as np

from dendlearn.cell.cell import detailed
from dendlearn.cell.synapses import Synapses, format_synapses
from dendlearn.decoding.per_class import class_trials
from dendlearn.inputs.spikes import Spikes, format_spikes
from dendlearn.morphology.swc import format_swc
from dendlearn.simulators.neuron import standalone
from dendlearn.simulators.neuron.description import JOINED, describe_for_neuron
from dendlearn.simulators.neuron.mechanisms import sources_of
from dendlearn.simulators.protocol import Trial
from dendlearn.support.arguments import public
from dendlearn.support.arrays import Booleans
from dendlearn.support.errors import InputError, require_choice, require_count
from dendlearn.support.output import require_free, write_new
from dendlearn.support.text import StrPath
from dendlearn.training.results import replay_test_trials
from dendlearn.training.run import Run

_README = """\
{name}: replicate {replicate} of a dendlearn run, for NEURON 8.2 or 9.

    pip install neuron
    python run.py                     # a trial {plus}
    python run.py spikes_minus.csv    # one {minus}

The first run compiles mechanisms/, which needs a C++ compiler and make. In your own script:

    from run import load_cell
    cell = load_cell()                # cell.soma, cell.sections, cell.netcons, cell.run(spikes, duration)

cell.json holds the sections as simulated, in NEURON's units. Unless the cell was imported from NEURON,
morphology.swc is the shape they came from.
synapses.csv holds the learned weights in nS.
"""


@public
def export(run: Run, out: StrPath, *, replicate: int = 0, label: str | None = None) -> None:
    """Write one replicate's cell, mechanisms, weights and two test trials, with a script that runs them.

    Args:
        run: A run of a cell with a morphology.
        out: The new folder.
        replicate: Whose weights to write, from 0.
        label: For a fit with a neuron per class, the class whose neuron is written. The default is the last.

    Example:
        >>> dl.export(dl.load_run("runs/first"), "for_neuron")  # doctest: +SKIP
    """
    require_count("replicate", replicate, 0, len(run.weights) - 1)
    cell = detailed(run.cell)
    if label is not None and not run._per_class:
        raise InputError("This run has one neuron in each replicate, so there is no label to choose.")
    trials, purposes = (_of_class if run._per_class else _of_single)(run, replicate, label)
    some = next(iter(trials.values()))
    description = describe_for_neuron(cell) | {"duration": some.duration}
    weights = some.weights if run._per_class else run.weights[replicate]
    files: dict[str, str | bytes] = {
        "README.txt": _README.format(name=description["name"], replicate=replicate, **purposes),
        "cell.json": json.dumps(description, indent=1, default=float) + "\n",
        **({} if cell.biophysics.imported else {"morphology.swc": format_swc(cell.morphology)}),
        "synapses.csv": format_synapses(Synapses(**vars(cell.synapses) | {"weight": weights})),
    }
    for sign, trial in trials.items():
        files[f"spikes_{sign}.csv"] = format_spikes(Spikes(cell.synapses.ids[trial.synapse], trial.time))
    for sources in sources_of(cell):
        files |= {f"mechanisms/{name}": text for name, text in sources.items() if name != f"{JOINED}.mod"}
    for script in (
        "build_mechanisms.py",
        "neuron_cell.py",
        *["imported_cell.py"] * bool(cell.biophysics.imported),
        "run.py",
    ):
        files[script] = (resources.files(standalone) / script).read_bytes()
    require_free(out, files)
    write_new(out, files)


def _first_of_each(is_plus: Booleans) -> dict[str, int]:
    return {
        sign: int(np.argmax(found)) for sign, found in (("plus", is_plus), ("minus", ~is_plus)) if found.any()
    }


def _of_single(run: Run, replicate: int, label: str | None) -> tuple[dict[str, Trial], dict[str, str]]:
    patterns = _first_of_each(run.labels[replicate])
    trials = {sign: replay_test_trials(run, replicate, pattern)[0] for sign, pattern in patterns.items()}
    return trials, {
        "plus": "that the cell was trained to spike for",
        "minus": "that it was trained to stay silent for",
    }


def _of_class(run: Run, replicate: int, label: str | None) -> tuple[dict[str, Trial], dict[str, str]]:
    classes = run.task.classes
    label = classes[-1] if label is None else str(label)
    require_choice("label", label, classes)
    own = classes.index(label)
    patterns = _first_of_each(run.task.answers == own)
    trials = {sign: class_trials(run, replicate, pattern)[own] for sign, pattern in patterns.items()}
    return trials, {"plus": f"of this neuron's class, {label!r}", "minus": "of another class"}

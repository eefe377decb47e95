"""A trained or tuned cell as a folder that runs in plain NEURON."""

import json
from importlib import resources

import numpy as np

from dendlearn.cell.cell import Cell, detailed
from dendlearn.cell.synapses import Synapses, format_synapses
from dendlearn.inputs.spikes import Spikes, format_spikes
from dendlearn.morphology.swc import format_swc
from dendlearn.simulators.neuron import standalone
from dendlearn.simulators.neuron.description import JOINED, describe_for_neuron
from dendlearn.simulators.neuron.mechanisms import sources_of
from dendlearn.simulators.neuron.tables import read_once
from dendlearn.simulators.protocol import Trial
from dendlearn.support.arguments import require_count, validated
from dendlearn.support.arrays import Booleans, Floats
from dendlearn.support.errors import InputError, require_choice
from dendlearn.support.output import require_free, write_new
from dendlearn.support.tables import format_columns
from dendlearn.support.text import StrPath
from dendlearn.training.decoding.per_class import class_trials
from dendlearn.training.results import replay_test_trials
from dendlearn.training.run import Run

_DURATION = 550.0  # ms, for a cell without trials
_README = """\
{name}: {what}, for NEURON 8.2 or 9.

    pip install neuron
{commands}

The first run compiles mechanisms/, which needs a C++ compiler and make. In your own script:

    from run import load_cell
    cell = load_cell()                # cell.soma, cell.sections, cell.netcons, cell.run(spikes, duration)

cell.json holds the sections as simulated, in NEURON's units, and parameters.csv lists their parameters.
synapses.csv holds the weights in nS.
{origin}"""
_TRIALS = """\
    python run.py                     # a trial {plus}
    python run.py spikes_minus.csv    # one {minus}"""
_STEP = "    python run.py --step 100,500,0.3  # 0.3 nA at the soma, from 100 to 500 ms"
_IMPORTED = """
To give the original model these parameters, build it as usual, and before it first runs:

    from parameters import set_parameters
    set_parameters(soma)              # its soma's section
"""


@validated
def export(run: Run | Cell, out: StrPath, *, replicate: int = 0, label: str | None = None) -> None:
    """Write a trained or tuned cell as a folder that runs in plain NEURON, without dendlearn.

    The folder holds its sections, mechanisms, parameters and weights, a script `run.py` and a `README.txt`.

    Args:
        run: A `Run` of a detailed cell, of which two test trials are written too, or a `Cell` alone. For an imported
            cell, the folder also has a script that sets its parameters on the original model.
        out: The folder to write. No file in it is overwritten.
        replicate: The number of the run's replicate whose weights are written, from 0.
        label: For a fit with a neuron per class, the class whose neuron is written. The default is the last.

    Example:
        >>> dl.export(cell.with_parameters(cm=0.8), "for_neuron")
        >>> from pathlib import Path
        >>> sorted(path.name for path in Path("for_neuron").glob("*.csv"))
        ['parameters.csv', 'synapses.csv']
    """
    if isinstance(run, Run):
        files = _files_of_run(run, replicate, label)
    elif replicate != 0 or label is not None:
        raise InputError("replicate and label choose among the neurons of a run, and this is not one.")
    else:
        cell, timing = detailed(run), {"duration": _DURATION, "settled": False}
        files = _files_of_cell(cell, cell.synapses.weight, timing, "a cell from dendlearn", _STEP)
    require_free(out, files)
    write_new(out, files)


def _files_of_run(run: Run, replicate: int, label: str | None) -> dict[str, str | bytes]:
    require_count("replicate", replicate, 0, len(run.weights) - 1)
    cell = detailed(run.cell)
    if label is not None and not run._per_class:
        raise InputError("This run has one neuron in each replicate, so there is no label to choose.")
    trials, purposes = (_of_class if run._per_class else _of_single)(run, replicate, label)
    some = next(iter(trials.values()))
    weights = some.weights if run._per_class else run.weights[replicate]
    what = f"replicate {replicate} of a dendlearn run"
    files = _files_of_cell(cell, weights, {"duration": some.duration}, what, _TRIALS.format(**purposes))
    for sign, trial in trials.items():
        files[f"spikes_{sign}.csv"] = format_spikes(Spikes(cell.synapses.ids[trial.synapse], trial.time))
    return files


def _files_of_cell(
    cell: Cell, weights: Floats, timing: dict[str, float], what: str, commands: str
) -> dict[str, str | bytes]:
    description = describe_for_neuron(cell) | timing
    description |= {
        "parameters": list(cell.parameters),
        "read_once": sorted({name for _, name in read_once(cell)}),
    }
    is_imported = bool(cell.biophysics.imported)
    origin = _IMPORTED if is_imported else "morphology.swc is the shape that the sections came from.\n"
    files: dict[str, str | bytes] = {
        "README.txt": _README.format(name=description["name"], what=what, commands=commands, origin=origin),
        "cell.json": json.dumps(description, indent=1, default=float) + "\n",
        **({} if is_imported else {"morphology.swc": format_swc(cell.morphology)}),
        "parameters.csv": _format_parameters(cell),
        "synapses.csv": format_synapses(Synapses(**vars(cell.synapses) | {"weight": weights})),
    }
    for sources in sources_of(cell):
        files |= {f"mechanisms/{name}": text for name, text in sources.items() if name != f"{JOINED}.mod"}
    scripts = ["build_mechanisms.py", "neuron_cell.py", "run.py"]
    for script in scripts + ["imported_cell.py", "parameters.py"] * is_imported:
        files[script] = (resources.files(standalone) / script).read_bytes()
    return files


def _format_parameters(cell: Cell) -> str:
    compartments, parameters = cell.compartments, cell.parameters
    names = np.array([section.name or "" for section in cell.morphology.sections])
    columns = {
        "section": compartments.section,
        "name": names[compartments.section],
        "x": compartments.x,
        "region": compartments.region,
    } | {name: np.where(parameters.present(name), row, np.nan) for name, row in parameters.items()}
    return format_columns(columns)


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

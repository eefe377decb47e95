"""A trained or tuned cell as a folder that runs in plain NEURON."""

import json
from importlib import resources

import numpy as np

from dendlearn.cell.cell import Cell, detailed, membrane_kind
from dendlearn.cell.synapses import Synapses, format_synapses
from dendlearn.inputs.spikes import Spikes, format_spikes
from dendlearn.simulators.neuron import standalone
from dendlearn.simulators.neuron.description import JOINED, describe_for_neuron
from dendlearn.simulators.neuron.mechanisms import sources_of
from dendlearn.simulators.neuron.tables import read_once
from dendlearn.support.arguments import require_count, validated
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError
from dendlearn.support.output import require_free, write_new
from dendlearn.support.tables import format_columns
from dendlearn.support.text import StrPath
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
    python run.py                     # a trial {}
    python run.py spikes_minus.csv    # one {}"""
_STEP = "    python run.py --step 100,500,0.3  # 0.3 nA at the soma, from 100 to 500 ms"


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
    cell, neurons = detailed(run.cell), run._neurons
    neuron, target, purposes = neurons.select(label)
    weights, is_plus = neurons.weights[replicate, neuron], neurons.targets()[replicate] == target
    trials = {
        sign: neurons.trials(replicate, int(members.argmax()), weights)[0]
        for sign, members in (("plus", is_plus), ("minus", ~is_plus))
        if members.any()
    }
    timing = {"duration": next(iter(trials.values())).duration}
    what = f"replicate {replicate} of a dendlearn run"
    files = _files_of_cell(cell, weights, timing, what, _TRIALS.format(*purposes))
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
    kind = membrane_kind(cell)
    readme = _README.format(name=description["name"], what=what, commands=commands, origin=kind.export_note)
    files: dict[str, str | bytes] = {
        "README.txt": readme,
        "cell.json": json.dumps(description, indent=1, default=float) + "\n",
        **kind.export_files(),
        "parameters.csv": _format_parameters(cell),
        "synapses.csv": format_synapses(Synapses(**vars(cell.synapses) | {"weight": weights})),
    }
    for sources in sources_of(cell):
        files |= {f"mechanisms/{name}": text for name, text in sources.items() if name != f"{JOINED}.mod"}
    for script in ("build_mechanisms.py", "neuron_cell.py", "run.py", *kind.export_scripts):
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

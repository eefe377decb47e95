"""A trained cell as a folder that runs in plain NEURON."""

import json
from importlib import resources

import numpy as np

from dendlearn.cell.cell import detailed
from dendlearn.cell.synapses import Synapses, format_synapses
from dendlearn.inputs.spikes import Spikes, format_spikes
from dendlearn.morphology.swc import format_swc
from dendlearn.simulators.neuron import standalone
from dendlearn.simulators.neuron.description import JOINED, describe_for_neuron
from dendlearn.simulators.neuron.mechanisms import sources_of
from dendlearn.support.errors import require_count
from dendlearn.support.output import require_free, write_new
from dendlearn.support.text import StrPath
from dendlearn.training.results import replay_test_trials
from dendlearn.training.run import Run

_README = """\
{name}: replicate {replicate} of a dendlearn run, for NEURON 8.2 or 9.

    pip install neuron
    python run.py                     # a trial that the cell was trained to spike for
    python run.py spikes_minus.csv    # one that it was trained to stay silent for

The first run compiles mechanisms/, which needs a C++ compiler and make. In your own script:

    from run import load_cell
    cell = load_cell()                # cell.soma, cell.sections, cell.netcons, cell.run(spikes, duration)

cell.json holds the sections as simulated, in NEURON's units. Unless the cell was imported from NEURON,
morphology.swc is the shape they came from.
synapses.csv holds the learned weights in nS.
"""


def export(run: Run, out: StrPath, *, replicate: int = 0) -> None:
    """Write one replicate's cell, mechanisms, weights and two test trials, with a script that runs them."""
    require_count("replicate", replicate, 0, len(run.weights) - 1)
    cell = detailed(run.cell)
    description = describe_for_neuron(cell) | {"duration": run._patterns[replicate].duration}
    files: dict[str, str | bytes] = {
        "README.txt": _README.format(name=description["name"], replicate=replicate),
        "cell.json": json.dumps(description, indent=1, default=float) + "\n",
        **({} if cell.biophysics.imported else {"morphology.swc": format_swc(cell.morphology)}),
        "synapses.csv": format_synapses(Synapses(**vars(cell.synapses) | {"weight": run.weights[replicate]})),
    }
    for name, label in {"spikes_plus.csv": True, "spikes_minus.csv": False}.items():
        if label not in run.labels[replicate]:
            continue
        trial = replay_test_trials(run, replicate, int(np.argmax(run.labels[replicate] == label)))[0]
        files[name] = format_spikes(Spikes(cell.synapses.ids[trial.synapse], trial.time))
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

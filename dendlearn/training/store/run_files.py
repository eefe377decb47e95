"""The files of a run. docs/formats.md describes them."""

import json

import numpy as np

from dendlearn.inputs.tasks.interface import TestTrial
from dendlearn.plasticity.kernels.kernel import Kernel, format_kernel
from dendlearn.support.arrays import Floats
from dendlearn.support.checkpoints import Arrays, pack_arrays
from dendlearn.support.tables import format_columns, format_table
from dendlearn.training.cell_kinds import AnyCell, kind_of
from dendlearn.training.run import Run, replay_test_trials, task_of
from dendlearn.training.store.checksums import ARRAYS, COPY, KERNEL, RESULT, with_checksums

FORMAT_VERSION = 3
FIGURE = "learning.png"
NUMBERS = ("weights", "initial_weights", "errors", "pattern_accuracy")  # of a `Run`, stored under these names
INPUTS = ("morphology.swc", "cell.json", "synapses.csv", KERNEL)
_TABLES = ("weights", "initial_weights", "curves", "held_out", "confusion", "decoders", "class_weights")
RESULTS = (RESULT, FIGURE, *(f"{name}.csv" for name in _TABLES), ARRAYS)


def input_files(cell: AnyCell, kernel: Kernel | None) -> dict[str, str]:
    """Those that a run writes when it begins. They and arrays.npz are read back; the tables only repeat the arrays."""
    return kind_of(cell).files() | ({KERNEL: format_kernel(kernel)} if kernel else {})


def result_files(run: Run, inputs: dict[str, str]) -> dict[str, str | bytes]:
    """All the others but the figure, with the one that marks a run as finished last."""
    replicates = [f"replicate_{number}" for number in range(len(run.weights))]
    curves = (
        (epoch, *("" if np.isnan(e) else e for e in row))
        for epoch, row in enumerate(run.errors.T.tolist(), 1)
    )
    arrays = {name: getattr(run, name) for name in NUMBERS} | _task_arrays(run) | run._arrays
    result = {
        "format": "dendlearn-run",
        "version": FORMAT_VERSION,
        "accuracy": run.accuracy.tolist(),
        "baselines": {name: values.tolist() for name, values in run.baselines.items()},
        **run._json(),
        "epochs": run.epochs.tolist(),
        "method": run.settings["training"]["method"],
        "settings": run.settings,
        "versions": run.versions,
    }
    text = json.dumps(with_checksums(result, inputs, arrays), indent=1) + "\n"
    return {
        "weights.csv": _weight_table(run, run.weights),
        "initial_weights.csv": _weight_table(run, run.initial_weights),
        "curves.csv": format_table(["epoch", *(f"{name}_error" for name in replicates)], curves),
        **{name: format_columns(columns) for name, columns in run._csv_tables().items()},
        ARRAYS: pack_arrays(arrays | {COPY: np.frombuffer(text.encode(), np.uint8)}),
        RESULT: text,
    }


def _weight_table(run: Run, weights: Floats) -> str:
    kind = kind_of(run.cell)
    names = [f"replicate_{number}{'_nS' * kind.has_morphology}" for number in range(len(weights))]
    rows = zip(kind.weight_ids(weights.shape[1]).tolist(), *weights.tolist(), strict=True)
    return format_table(["synapse", *names], rows)


def _task_arrays(run: Run) -> Arrays:
    def tests(replicate: int, pattern: int) -> list[TestTrial]:
        return [(one.synapse, one.time, one.weights) for one in replay_test_trials(run, replicate, pattern)]

    return {"labels": run.labels} | task_of(run).arrays(run._patterns, tests)

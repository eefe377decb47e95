"""The files of a finished run. docs/formats.md describes them."""

import json

import numpy as np

from dendlearn.inputs.tasks.patterns import TestTrial
from dendlearn.plasticity.kernels.kernel import format_kernel
from dendlearn.support.arrays import Floats
from dendlearn.support.checkpoints import Arrays, pack_arrays
from dendlearn.support.tables import format_columns, format_table
from dendlearn.training.cell_kinds import kind_of
from dendlearn.training.results import replay_test_trials, training_of
from dendlearn.training.run import Run, task_of
from dendlearn.training.store.checksums import ARRAYS, RESULT, copy_of, with_checksums

# A release that reads 2 would drop a fit's notes, and knows neither a cell's `spiking` nor `matched_steps`.
FORMAT_VERSION = 3
FIGURE, KERNEL, CHECKPOINT = "learning.png", "kernel.json", "checkpoint.npz"
FILES = (
    RESULT,
    FIGURE,
    "morphology.swc",
    "synapses.csv",
    KERNEL,
    "weights.csv",
    "initial_weights.csv",
    "curves.csv",
    "held_out.csv",
    "confusion.csv",
    "decoders.csv",
    "class_weights.csv",
    ARRAYS,
)


def format_run(run: Run) -> dict[str, str | bytes]:
    """Every file but the figure, with the one that marks a run as finished last."""
    replicates = [f"replicate_{number}" for number in range(len(run.weights))]
    curves = (
        (epoch, *("" if np.isnan(e) else e for e in row))
        for epoch, row in enumerate(run.errors.T.tolist(), 1)
    )
    arrays = {
        name: getattr(run, name) for name in ("weights", "initial_weights", "errors", "pattern_accuracy")
    }
    arrays |= _task_arrays(run) | run._arrays
    result = {
        "format": "dendlearn-run",
        "version": FORMAT_VERSION,
        "accuracy": run.accuracy.tolist(),
        "baselines": {name: values.tolist() for name, values in run.baselines.items()},
        **run._json(),
        "epochs": run.epochs.tolist(),
        "method": training_of(run).method,
        "settings": run.settings,
        "versions": run.versions,
    }
    texts = texts_to_open(run)
    text = json.dumps(with_checksums(result, texts, arrays), indent=1) + "\n"
    return {
        **texts,
        "weights.csv": _weight_table(run, run.weights),
        "initial_weights.csv": _weight_table(run, run.initial_weights),
        "curves.csv": format_table(["epoch", *(f"{name}_error" for name in replicates)], curves),
        **{name: format_columns(columns) for name, columns in run._csv_tables().items()},
        ARRAYS: pack_arrays(arrays | copy_of(text)),
        RESULT: text,
    }


def texts_to_open(run: Run) -> dict[str, str]:
    """The text files that `load_run` reads. The tables of results only repeat arrays.npz."""
    return kind_of(run.cell).files() | ({KERNEL: format_kernel(run.kernel)} if run.kernel else {})


def _weight_table(run: Run, weights: Floats) -> str:
    kind = kind_of(run.cell)
    names = [f"replicate_{number}{'_nS' * kind.has_morphology}" for number in range(len(weights))]
    rows = zip(kind.weight_ids(weights.shape[1]).tolist(), *weights.tolist(), strict=True)
    return format_table(["synapse", *names], rows)


def _task_arrays(run: Run) -> Arrays:
    def tests(replicate: int, pattern: int) -> list[TestTrial]:
        return [(one.synapse, one.time, one.weights) for one in replay_test_trials(run, replicate, pattern)]

    return {"labels": run.labels} | task_of(run).arrays(run._patterns, tests)

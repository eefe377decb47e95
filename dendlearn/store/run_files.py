"""The files of a finished run. docs/formats.md describes them."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from dendlearn.inputs.patterns import TestTrial
from dendlearn.inputs.tasks import restore_task
from dendlearn.kernels.kernel import format_kernel, load_kernel
from dendlearn.support.checkpoints import Arrays, pack_arrays, read_arrays
from dendlearn.support.errors import InputError, StorageError
from dendlearn.support.own_code import require_readable
from dendlearn.support.tables import format_columns, format_table
from dendlearn.support.text import StrPath, read_versioned_json
from dendlearn.training.cell_kinds import KIND_OF_MODEL, kind_of
from dendlearn.training.class_neurons import PerClassFit
from dendlearn.training.decoding import as_json, trial_columns
from dendlearn.training.results import replay_test_trials, training_of
from dendlearn.training.run import Run, task_of

# Only a fit with a neuron per class is written as 2, since an earlier release would take it for a single neuron.
FORMAT_VERSION = 2
RESULT, FIGURE = "result.json", "learning.png"
FILES = (
    RESULT,
    FIGURE,
    "morphology.swc",
    "synapses.csv",
    "kernel.json",
    "weights.csv",
    "curves.csv",
    "held_out.csv",
    "class_weights.csv",
    "arrays.npz",
)


def format_run(run: Run) -> dict[str, str | bytes]:
    """Every file but the figure, with the one that marks a run as finished last."""
    replicates = [f"replicate_{number}" for number in range(len(run.weights))]
    kind, unit = kind_of(run.cell), "_nS" * kind_of(run.cell).has_morphology
    weights = zip(kind.weight_ids(run.weights.shape[1]).tolist(), *run.weights.tolist(), strict=True)
    curves = (
        (epoch, *("" if np.isnan(e) else e for e in row))
        for epoch, row in enumerate(run.errors.T.tolist(), 1)
    )
    arrays = {
        name: getattr(run, name) for name in ("weights", "initial_weights", "errors", "pattern_accuracy")
    }
    result = {
        "format": "dendlearn-run",
        "version": FORMAT_VERSION if run._per_class else 1,
        "accuracy": run.accuracy.tolist(),
        "baselines": {name: values.tolist() for name, values in run.baselines.items()},
        **({"decoding": as_json(run.decoding)} if run.decoding else {}),
        "epochs": run.epochs.tolist(),
        "method": training_of(run).method,
        "settings": run.settings,
        "versions": run.versions,
    }
    return {
        **kind.files(),
        **({"kernel.json": format_kernel(run.kernel)} if run.kernel else {}),
        "weights.csv": format_table(["synapse", *(name + unit for name in replicates)], weights),
        "curves.csv": format_table(["epoch", *(f"{name}_error" for name in replicates)], curves),
        **_decoding_tables(run),
        "arrays.npz": pack_arrays(
            arrays | _task_arrays(run) | (run._per_class.arrays() if run._per_class else {})
        ),
        RESULT: json.dumps(result, indent=1) + "\n",
    }


def _decoding_tables(run: Run) -> dict[str, str]:
    if not (report := run.decoding):
        return {}
    tables = {"held_out.csv": trial_columns(report)}
    if run._per_class:
        by_class = {
            f"class_{label}_nS": own for label, own in zip(report.classes, report.weights[-1], strict=True)
        }
        tables["class_weights.csv"] = {"synapse": run.task.ids} | by_class
    return {name: format_columns(columns) for name, columns in tables.items()}


def _task_arrays(run: Run) -> Arrays:
    def tests(replicate: int, pattern: int) -> list[TestTrial]:
        return [(one.synapse, one.time, one.weights) for one in replay_test_trials(run, replicate, pattern)]

    return {"labels": run.labels} | task_of(run).arrays(run._patterns, tests)


def read_result(folder: Path) -> dict[str, Any]:
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder. Give the --out of a finished run.")
    if not (folder / RESULT).exists():
        raise InputError(f"{folder} holds no finished run. If one was stopped there, repeat its command.")
    return read_versioned_json(folder / RESULT, "run", FORMAT_VERSION)


def load_run(path: StrPath) -> Run:
    """Open the folder of a finished run. One with your own task or rule opens without their code.

    Args:
        path: The folder that `train` or `fit` was given as `out`.

    Example:
        >>> _ = dl.train(cell, dl.FeatureBinding(), replicates=2, epochs=1, out="runs/short")
        >>> dl.load_run("runs/short").epochs.tolist()
        [1, 1]
    """
    folder = Path(path)
    result = read_result(folder)
    try:
        settings, arrays = result["settings"], read_arrays(folder / "arrays.npz")
        cell = KIND_OF_MODEL[settings["cell"]["model"]].restore(settings["cell"], folder)
        task, patterns = restore_task(settings["task"], cell, arrays)
        if "own_rule" in settings:
            require_readable(settings["own_rule"])
        return Run(
            cell=cell,
            task=task.given,
            kernel=load_kernel(folder / "kernel.json") if settings["kernel"] else None,
            settings=settings,
            versions=result["versions"],
            weights=arrays["weights"],
            initial_weights=arrays["initial_weights"],
            errors=arrays["errors"],
            pattern_accuracy=arrays["pattern_accuracy"],
            baselines={name: np.array(values) for name, values in result["baselines"].items()},
            _patterns=patterns,
            _task=task,
            _per_class=PerClassFit.restore(arrays) if "decoder" in settings else None,
        )
    except (KeyError, TypeError, AttributeError) as error:
        raise StorageError(f"{folder}: a damaged run ({type(error).__name__}: {error}).") from None

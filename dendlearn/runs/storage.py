"""The files of a finished run. docs/formats.md describes them."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from dendlearn.cell.biophysics import biophysics_from_dict
from dendlearn.cell.cell import Cell
from dendlearn.cell.placement import Placement
from dendlearn.cell.synapses import format_synapses, read_synapses
from dendlearn.kernels.kernel import format_kernel, load_kernel
from dendlearn.learning.condition import AnyCell
from dendlearn.morphology.sections import build_sections
from dendlearn.morphology.swc import format_swc, read_points
from dendlearn.morphology.tree import Morphology
from dendlearn.reduced.cell import REDUCED_MODELS, ReducedCell
from dendlearn.runs.run import Run
from dendlearn.runs.stored_tasks import restore_task, task_arrays
from dendlearn.support.checkpoints import pack_arrays, read_arrays
from dendlearn.support.errors import InputError, StorageError
from dendlearn.support.tables import format_table
from dendlearn.support.text import StrPath, read_versioned_json

FORMAT_VERSION = 1
RESULT, FIGURE = "result.json", "learning.png"
FILES = (
    RESULT,
    FIGURE,
    "morphology.swc",
    "synapses.csv",
    "kernel.json",
    "weights.csv",
    "curves.csv",
    "arrays.npz",
)


def format_run(run: Run) -> dict[str, str | bytes]:
    """Every file but the figure, with the one that marks a run as finished last."""
    replicates = [f"replicate_{number}" for number in range(len(run.weights))]
    files: dict[str, str | bytes] = {}
    if isinstance(run.cell, ReducedCell):
        ids, unit = list(range(run.weights.shape[1])), ""
    else:
        ids, unit = run.cell.synapses.ids.tolist(), "_nS"
        files["morphology.swc"] = format_swc(run.cell.morphology)
        files["synapses.csv"] = format_synapses(run.cell.synapses)
    weights = zip(ids, *run.weights.tolist(), strict=True)
    curves = (
        (epoch, *("" if np.isnan(e) else e for e in row))
        for epoch, row in enumerate(run.errors.T.tolist(), 1)
    )
    arrays = {
        name: getattr(run, name) for name in ("weights", "initial_weights", "errors", "pattern_accuracy")
    }
    result = {
        "format": "dendlearn-run",
        "version": FORMAT_VERSION,
        "accuracy": run.accuracy.tolist(),
        "baselines": {name: values.tolist() for name, values in run.baselines.items()},
        "epochs": run.epochs.tolist(),
        "settings": run.settings,
        "versions": run.versions,
    }
    return {
        **files,
        **({"kernel.json": format_kernel(run.kernel)} if run.kernel else {}),
        "weights.csv": format_table(["synapse", *(name + unit for name in replicates)], weights),
        "curves.csv": format_table(["epoch", *(f"{name}_error" for name in replicates)], curves),
        "arrays.npz": pack_arrays(arrays | task_arrays(run.task, run._patterns)),
        RESULT: json.dumps(result, indent=1) + "\n",
    }


def read_result(folder: Path) -> dict[str, Any]:
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder. Give the --out of a finished run.")
    if not (folder / RESULT).exists():
        raise InputError(f"{folder} holds no finished run. If one was stopped there, repeat its command.")
    return read_versioned_json(folder / RESULT, "run", FORMAT_VERSION)


def load_run(path: StrPath) -> Run:
    """Open the folder of a finished run."""
    folder = Path(path)
    result = read_result(folder)
    try:
        settings, arrays = result["settings"], read_arrays(folder / "arrays.npz")
        cell = _load_cell(folder, settings["cell"])
        inputs = cell.afferents if isinstance(cell, ReducedCell) else len(cell.synapses)
        task, patterns = restore_task(settings["task"], inputs, arrays)
        return Run(
            cell=cell,
            task=task,
            kernel=load_kernel(folder / "kernel.json") if settings["kernel"] else None,
            settings=settings,
            versions=result["versions"],
            weights=arrays["weights"],
            initial_weights=arrays["initial_weights"],
            errors=arrays["errors"],
            pattern_accuracy=arrays["pattern_accuracy"],
            baselines={name: np.array(values) for name, values in result["baselines"].items()},
            _patterns=patterns,
        )
    except (KeyError, TypeError, AttributeError) as error:
        raise StorageError(f"{folder}: a damaged run ({type(error).__name__}: {error}).") from None


def _load_cell(folder: Path, stored: dict[str, Any]) -> AnyCell:
    if stored["model"] in REDUCED_MODELS:
        return ReducedCell(**{key: value for key, value in stored.items() if key != "fingerprint"})
    sections = build_sections(read_points(folder / "morphology.swc"))
    morphology = Morphology(stored["morphology"], sections, stored["synthetic"], stored["specimen"])
    cell = Cell(
        morphology,
        stored["model"],
        synapses=read_synapses(folder / "synapses.csv", morphology),
        biophysics=biophysics_from_dict(stored["biophysics"]),
    )
    if placement := stored["placement"]:
        # The stored table stands, whatever a later release would make of the placement.
        branches = placement["branches"]
        branches = branches if isinstance(branches, str) else {int(key): d for key, d in branches.items()}
        vars(cell).update(placement=Placement(**placement | {"branches": branches}))
        del vars(cell)["synapse_domain"]
    return cell

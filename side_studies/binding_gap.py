"""Fig 3C on the authors' own table of synapses, and with the first release's kernel.

    python -m side_studies.binding_gap OUT

It needs the reference data. The replicates are those of the figure.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import dendlearn as dl
from benchmarks.common import DATA, benchmark_cell
from dendlearn.cell.cell import placed_as
from dendlearn.experiments.bh2021.spatial import DENDRITIC, MANY_REPLICATES, PUBLISHED
from dendlearn.experiments.findings import compared
from dendlearn.kernels.library import stored_kernel
from dendlearn.kernels.recipes import PENALISED
from dendlearn.pipeline.completing import train_all
from dendlearn.pipeline.resources import Resources
from dendlearn.training.condition import Condition
from dendlearn.training.options import Training


def on_their_table(cell: dl.Cell) -> dl.Cell:
    """With the mean weights, since every replicate scatters them afresh."""
    table = dl.read_synapses(DATA / "reference" / "trial-active" / "synapses.csv", cell.morphology)
    weights = np.where(table.excitatory, *cell.synapses.weight[[0, -1]])
    synapses = dl.Synapses(**vars(table) | {"weight": weights})
    return placed_as(dl.Cell(cell.morphology, cell.model, synapses=synapses), cell.placement)


def main(out: Path) -> None:
    task, training, conditions = dl.FeatureBinding(), Training(replicates=MANY_REPLICATES), {}
    for model in DENDRITIC:
        cell = benchmark_cell(model)
        conditions[f"{model}-their-table"] = Condition(
            on_their_table(cell), task, training, dl.kernel_for(cell)
        )
    cell = benchmark_cell()
    drawn = dl.Cell(cell.morphology, synapses=replace(cell.placement, seed=0))
    conditions["active-penalised"] = Condition(drawn, task, training, stored_kernel(cell, "fast", PENALISED))
    for name, run in train_all(
        conditions, out / "conditions", Resources(None, None, True), "Training"
    ).items():
        print(compared(name, 100 * run.accuracy, PUBLISHED[run.cell.model]))


if __name__ == "__main__":
    main(Path(sys.argv[1]))

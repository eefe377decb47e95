"""Fig 5C's best code against its closest rival, at the paper's size of task and length of training.

python -m side_studies.burst_optimum OUT
"""

import sys
from itertools import product
from pathlib import Path

import dendlearn as dl
from benchmarks.common import benchmark_cell
from dendlearn.experiments.findings import measured, tested
from dendlearn.kernels.library import kernel_for
from dendlearn.pipeline.completing import train_all
from dendlearn.pipeline.resources import Resources
from dendlearn.training.condition import Condition
from dendlearn.training.options import Training

MODELS, BURST, RIVAL = ("active", "point"), 20, 40  # r_max in Hz, with one bump
TRAINING = Training(seed=1, replicates=8, epochs=500, method="reference")


def main(out: Path) -> None:
    cells = {model: benchmark_cell(model) for model in MODELS}
    conditions = {
        f"{model}-{rate}": Condition(
            cell, dl.FeatureBinding(7, "burst", max_rate=rate), TRAINING, kernel_for(cell)
        )
        for (model, cell), rate in product(cells.items(), (BURST, RIVAL))
    }
    runs = train_all(conditions, out, Resources(None, None, True), "Training")
    for name, run in runs.items():
        print(measured(name, 100 * run.accuracy))
    for model in MODELS:
        lead = runs[f"{model}-{BURST}"].accuracy - runs[f"{model}-{RIVAL}"].accuracy
        print(tested(f"{model}: {BURST} − {RIVAL} Hz", 100 * lead))


if __name__ == "__main__":
    main(Path(sys.argv[1]))

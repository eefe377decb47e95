"""`dendlearn kernel ...`."""

from pathlib import Path
from typing import Any

import dendlearn as dl
from dendlearn.cli.flags import REQUIRED, Argument, Flag, Values, switch, takes
from dendlearn.cli.options import CARRY_ON, CELL_WITH_SYNAPSES, RESOURCES, TRAINING
from dendlearn.support.output import print_table


@takes(
    ("out", "morphology", "cell"),
    out=Flag(Path, "FILE.json", f"The file for the kernel. {CARRY_ON}", REQUIRED),
    simulations=Flag(
        int, "N", "How many simulations of 10 s to run. A quarter are held out, to score the fit.", 5000
    ),
    extended=switch(
        "Also use further local variables, such as the NMDA current, for --rule extended-kernel."
    ),
    method=TRAINING["method"].but(help="How the cell is integrated.", unset="adaptive"),
    seed=TRAINING["seed"],
    cell=CELL_WITH_SYNAPSES,
    **RESOURCES,
)
def fit(cell: Values, out: Path, extended: bool, **options: Any) -> None:
    """Fit a cell's plasticity kernel to its true gradients.

    The kernel predicts how much an input spike moves the soma, from its timing and the voltage at its synapse.

    \b
    Example:
      dendlearn kernel fit --morphology my_cell.swc --out my_kernel.json
    """
    from dendlearn.training.studies.recipes import cell_from

    kernel = dl.fit_kernel(cell_from(cell), out=out, extended=extended, **options)
    fitted = f"{kernel.cell['morphology']}, {kernel.cell['model']}"
    also = f", extended {kernel.scores['by domain']['extended']['all']:.3f}" if extended else ""
    print(f"{fitted}: held-out R² {kernel.r2:.3f}{also}. Saved {out}")


@takes(file=Argument(Path, "FILE.json", "A fitted kernel.", REQUIRED))
def table(file: Path) -> None:
    """Print a kernel as CSV.

    It has a row for each ms of lag and each mV of local voltage, by kind of synapse and dendritic domain.

    \b
    Example:
      dendlearn kernel table my_kernel.json > my_kernel.csv
    """
    print_table(dl.load_kernel(file).table())

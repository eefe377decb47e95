"""Flags that several commands share."""

import operator
from dataclasses import fields
from pathlib import Path
from typing import Any, get_type_hints

from dendlearn.cli.completion import rule_names
from dendlearn.cli.flags import REQUIRED, Argument, Flag, switch
from dendlearn.training.options import Training


def flags_of(options: Any) -> dict[str, Flag]:
    """A flag for each field of a dataclass of options."""
    kinds = get_type_hints(options)
    return {
        one.name: Flag(kinds[one.name], one.metadata["metavar"], one.metadata["help"], one.default)
        for one in fields(options)
    }


TRAINING = flags_of(Training)
TRAINING["rule"] = TRAINING["rule"].but(
    default=None, unset="kernel, or a reduced model's own", complete=rule_names
)
# Of the studies that train many conditions.
SHORT_TRAINING = {
    "replicates": TRAINING["replicates"].but(default=8),
    "epochs": TRAINING["epochs"].but(default=300),
    "test_trials": TRAINING["test_trials"],
}
METHOD_AND_SEED = {key: TRAINING[key] for key in ("method", "seed")}

WORKERS = Flag(int, "N", "How many cores to use. Results do not depend on it.", unset="all")
PROGRESS = switch("Show no progress.", name="--quiet", parse=operator.not_)
RESOURCES = {
    "workers": WORKERS,
    "progress": PROGRESS,
    "scheduler": Flag(str, "ADDRESS", "A Dask scheduler, whose workers replace the local cores."),
}

CARRY_ON = "Repeat the command to carry on after a stop."
RESUMED_FOLDER = Flag(Path, "DIR", f"The folder for the results. {CARRY_ON}", REQUIRED)
RUN = Argument(Path, "RUN", "The folder of a finished run.", REQUIRED)

CODE = Flag(
    str,
    "rate|burst|temporal",
    "How a feature drives its synapses: at a steady rate, in timed bursts, or with about one timed spike.",
    "rate",
)
SIZE = Flag(int, "N", "The task has N×N patterns, each a pair of features.", 2)

MORPHOLOGY = Flag(
    str, "CELL", "An SWC, Neurolucida, NeuroML or H5 file, or an Allen specimen id.", "synthetic-l23"
)
MODEL = Flag(
    str,
    "active|passive|point",
    "The kind of neuron. active has voltage-dependent NMDA receptors, passive lacks that dependence, and point "
    "has every synapse on the soma.",
    "active",
)
BRANCHES = Flag(
    Path, "CSV", "The sections to put synapses on, as a table with the columns section and synaptic_domain."
)
MORPHOLOGY_FILE = {
    "scale": Flag(
        float,
        "FACTOR",
        "The file's unit of length, in µm. It is 0.001 for nm, and 0.008 for 8 nm voxels.",
        1.0,
    ),
    "smooth": Flag(
        bool, "", "Even out the radii of a noisy reconstruction.", unset="only a cell given by Allen id"
    ),
    "types": Flag(
        str,
        "CODE=MEANING,...",
        "What the file's type codes mean, as in 6-9=axon,10=apical. A meaning is soma, axon, dendrite, basal or "
        "apical.",
    ),
    "allow_loss": switch("Accept a file that loses more than a tenth of its dendrite."),
    "allow_size": switch("Accept dendrites so thick or thin that the file's unit seems wrong."),
}
CELL = {
    "morphology": MORPHOLOGY,
    "cell": Flag(Path, "CELL.json", "A cell from 'dendlearn import', in place of --morphology."),
    "model": MODEL,
    **MORPHOLOGY_FILE,
    "region": Flag(
        list[str],
        "SECTIONS=REGION",
        "Set the region of an imported cell's sections, as in 'fibre*=axon'. A region is axon, basal, apical, "
        "soma or other. Repeatable.",
    ),
    "excitable": switch("Give the dendrites Na, K and M channels."),
    "hcn": switch("Give the whole cell HCN channels."),
    "spines": switch("Allow for spines, by doubling the dendrites' capacitance and leak."),
}
CELL_WITH_SYNAPSES = CELL | {
    "excitatory": Flag(int, "N", "The number of excitatory synapses.", 800),
    "inhibitory": Flag(int, "N", "The number of inhibitory synapses.", 200),
    "all_dendrites": switch("Put synapses on every dendrite."),
    "branches": BRANCHES.but(
        unset="terminal branches of 50 µm or more, or more of the tree if those are few"
    ),
    "somatic_inhibition": switch("Put the inhibitory synapses on the soma."),
    "excitatory_weight": Flag(
        float,
        "NS",
        "The mean initial excitatory weight, in nS. A passive cell gets a fifth of it.",
        unset="0.6",
    ),
    "inhibitory_weight": Flag(float, "NS", "The mean initial inhibitory weight, in nS.", 0.8),
    "weight_scale": Flag(
        float,
        "FACTOR",
        "Multiplies all weights, their upper limit and their learning steps.",
        unset="calibrated to the cell, unless its weights are given or published",
    ),
    "synapse_count": Flag(int, "N", "Use so many synapses in all, and keep their total weight the same."),
}

"""Options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass, make_dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import dendlearn as dl
from dendlearn.cli.completion import choices_in, rule_names
from dendlearn.cli.help import CELL, SYNAPSES
from dendlearn.training.options import RUNNING, TASK, Training


def flag(
    metavar: str,
    description: str,
    heading: str | None = None,
    *,
    default: str | None = None,
    complete: Callable[..., Any] | None = None,
) -> Any:
    """An option that takes a value. `default` says in words what happens without it."""
    return Option(
        metavar=metavar,
        help=description,
        rich_help_panel=heading,
        show_default=default or True,
        autocompletion=complete or choices_in(metavar),
    )


def switch(name: str, description: str, heading: str | None = None) -> Any:
    return Option(name, help=description, rich_help_panel=heading)


def _training_flag(name: str, kind: Any = None, **more: Any) -> Any:
    (declared,) = (one for one in fields(Training) if one.name == name)
    facts = (declared.metadata[key] for key in ("metavar", "help", "heading"))
    return Annotated[kind or declared.type, flag(*facts, **more)]


_Rule: Any = _training_flag(
    "rule", str | None, default="kernel, or a reduced model's own", complete=rule_names
)
TrainingOptions: Any = make_dataclass(
    "TrainingOptions",
    [("rule", _Rule, None)]
    + [(one.name, _training_flag(one.name), one.default) for one in fields(Training) if one.name != "rule"],
    frozen=True,
    kw_only=True,
)
Seed: Any = _training_flag("seed")
Backend: Any = _training_flag("backend")
Method: Any = _training_flag("method")
Replicates: Any = _training_flag("replicates")
Epochs: Any = _training_flag("epochs")
TestTrials: Any = _training_flag("test_trials")
Workers = Annotated[
    int | None, flag("N", "How many cores to use. Results do not depend on it.", RUNNING, default="all")
]
Scheduler = Annotated[
    str | None, flag("ADDRESS", "A Dask scheduler, whose workers replace the local cores.", RUNNING)
]
Quiet = Annotated[bool, switch("--quiet", "Show no progress.", RUNNING)]
LengthScale = Annotated[
    float,
    flag("FACTOR", "The file's unit of length, in µm. It is 0.001 for nm, and 0.008 for 8 nm voxels.", CELL),
]
TypeCodes = Annotated[
    str | None,
    flag(
        "CODE=MEANING,...",
        "What the file's type codes mean, as in 6-9=axon,10=apical. A meaning is soma, axon, dendrite, basal or "
        "apical.",
        CELL,
    ),
]
AllowLoss = Annotated[
    bool, switch("--allow-loss", "Accept a file that loses more than a tenth of its dendrite.", CELL)
]
AllowSize = Annotated[
    bool, switch("--allow-size", "Accept dendrites so thick or thin that the file's unit seems wrong.", CELL)
]
Smooth = Annotated[
    bool | None,
    switch(
        "--smooth/--no-smooth",
        "Even out the radii of a noisy reconstruction. By default, only a cell given by Allen id is smoothed.",
        CELL,
    ),
]
OutFolder = Annotated[Path, flag("DIR", "The folder for the results. Earlier ones are never replaced.")]
RESUMED_HELP = "The folder for the results. Repeat the command to carry on after a stop."
ResumedFolder = Annotated[Path, flag("DIR", RESUMED_HELP)]
Code = Annotated[
    str,
    flag(
        "rate|burst|temporal",
        "How a feature drives its synapses: at a steady rate, in timed bursts, or with about one timed spike.",
        TASK,
    ),
]
Size = Annotated[int, flag("N", "The task has N×N patterns, each a pair of features.", TASK)]
RunArgument = Annotated[Path, Argument(metavar="RUN", help="The folder of a finished run.")]

CELL_HELP = "An SWC, Neurolucida, NeuroML or H5 file, or an Allen specimen id."
MODEL_HELP = (
    "The kind of neuron. active has voltage-dependent NMDA receptors, passive lacks that dependence, and point "
    "has every synapse on the soma."
)
BRANCHES_HELP = "The sections to put synapses on, as a table with the columns section and synaptic_domain."


@dataclass(frozen=True, kw_only=True)
class CellOptions:
    morphology: Annotated[str, flag("CELL", CELL_HELP, CELL)] = "synthetic-l23"
    cell: Annotated[
        Path | None, flag("CELL.json", "A cell from 'dendlearn import', in place of --morphology.", CELL)
    ] = None
    model: Annotated[str, flag("active|passive|point", MODEL_HELP, CELL)] = "active"
    scale: LengthScale = 1.0
    smooth: Smooth = None
    types: TypeCodes = None
    allow_loss: AllowLoss = False
    allow_size: AllowSize = False
    region: Annotated[
        list[str] | None,
        flag(
            "SECTIONS=REGION",
            "Set the region of an imported cell's sections, as in 'fibre*=axon'. A region is axon, basal, apical, "
            "soma or other. Repeatable.",
            CELL,
        ),
    ] = None
    excitable: Annotated[bool, switch("--excitable", "Give the dendrites Na, K and M channels.", CELL)] = (
        False
    )
    hcn: Annotated[bool, switch("--hcn", "Give the whole cell HCN channels.", CELL)] = False
    spines: Annotated[
        bool, switch("--spines", "Allow for spines, by doubling the dendrites' capacitance and leak.", CELL)
    ] = False


@dataclass(frozen=True, kw_only=True)
class PlacedCellOptions(CellOptions):
    excitatory: Annotated[int, flag("N", "The number of excitatory synapses.", SYNAPSES)] = 800
    inhibitory: Annotated[int, flag("N", "The number of inhibitory synapses.", SYNAPSES)] = 200
    all_dendrites: Annotated[bool, switch("--all-dendrites", "Put synapses on every dendrite.", SYNAPSES)] = (
        False
    )
    branches: Annotated[
        Path | None,
        flag(
            "CSV",
            BRANCHES_HELP,
            SYNAPSES,
            default="terminal branches of 50 µm or more, or more of the tree if those are few",
        ),
    ] = None
    somatic_inhibition: Annotated[
        bool, switch("--somatic-inhibition", "Put the inhibitory synapses on the soma.", SYNAPSES)
    ] = False
    excitatory_weight: Annotated[
        float | None,
        flag(
            "NS",
            "The mean initial excitatory weight, in nS. A passive cell gets a fifth of it.",
            SYNAPSES,
            default="0.6",
        ),
    ] = None
    inhibitory_weight: Annotated[
        float, flag("NS", "The mean initial inhibitory weight, in nS.", SYNAPSES)
    ] = 0.8
    weight_scale: Annotated[
        float | None,
        flag(
            "FACTOR",
            "Multiplies all weights, their upper limit and their learning steps.",
            SYNAPSES,
            default="calibrated to the cell, unless its weights are given or published",
        ),
    ] = None
    synapse_count: Annotated[
        int | None, flag("N", "Use so many synapses in all, and keep their total weight the same.", SYNAPSES)
    ] = None

    def build(self) -> "dl.Cell":
        from dendlearn.training.studies.recipes import cell_from

        return cell_from(vars(self))


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer a dataclass parameter as its fields, which it has no way to do by itself."""
    parameters = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: p.annotation for name, p in parameters.items() if is_dataclass(p.annotation)
    }
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @functools.wraps(command)
    def grouped(**values: Any) -> None:
        built = {
            name: groups[name](**{key: values.pop(key) for key in keys}) for name, keys in members.items()
        }
        command(**built, **values)

    flat = [
        member.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, parameter in parameters.items()
        for member in (members[name].values() if name in groups else [parameter])
    ]
    vars(grouped)["__signature__"] = inspect.Signature(flat)
    grouped.__annotations__ = {member.name: member.annotation for member in flat}
    return grouped

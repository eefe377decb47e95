"""Options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass, make_dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import dendlearn as dl
from dendlearn.training.options import Training


def _training_flag(name: str, kind: Any = None, **more: Any) -> Any:
    (declared,) = (one for one in fields(Training) if one.name == name)
    flag = Option(metavar=declared.metadata["metavar"], help=declared.metadata["help"], **more)
    return Annotated[kind or declared.type, flag]


TrainingOptions: Any = make_dataclass(
    "TrainingOptions",
    [("rule", _training_flag("rule", str | None, show_default="the model's first"), None)]
    + [(one.name, _training_flag(one.name), one.default) for one in fields(Training) if one.name != "rule"],
    frozen=True,
    kw_only=True,
)
Seed: Any = _training_flag("seed")
Backend: Any = _training_flag("backend")
Method: Any = _training_flag("method")
Replicates: Any = _training_flag("replicates")
TestTrials: Any = _training_flag("test_trials")
Workers = Annotated[
    int | None, Option(metavar="N", help="Cores to use; results do not depend on it.", show_default="all")
]
LengthScale = Annotated[
    float,
    Option(metavar="FACTOR", help="The µm in one of the file's units: 0.001 for nm, 0.008 for 8 nm voxels."),
]
TypeCodes = Annotated[
    str | None,
    Option(
        metavar="CODE=MEANING,...",
        help="What the file's type codes mean, as in 6-9=axon,10=apical: soma, axon, dendrite, basal or apical.",
    ),
]
OutFolder = Annotated[
    Path, Option(metavar="DIR", help="Folder for the results. Earlier ones are never replaced.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="A Dask scheduler to use in place of local cores.")
]
Smooth = Annotated[
    bool | None,
    Option("--smooth/--no-smooth", help="Bridge pinches and average radii. Allen ids get it by default."),
]
Code = Annotated[str, Option(metavar="rate|burst|temporal", help="How features are encoded in spikes.")]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress.")]
RunArgument = Annotated[Path, Argument(metavar="RUN", help="The folder of a finished run.")]

CELL_HELP = "An SWC, Neurolucida, NeuroML or H5 file, an Allen specimen id, or the bundled synthetic-l23."


@dataclass(frozen=True, kw_only=True)
class CellOptions:
    cell: Annotated[
        Path | None,
        Option(metavar="CELL.json", help="A cell from 'dendlearn import', in place of --morphology."),
    ] = None
    morphology: Annotated[str, Option(metavar="CELL", help=CELL_HELP)] = "synthetic-l23"
    model: Annotated[
        str,
        Option(
            metavar="active|passive|point",
            help="NMDA with its voltage dependence, without it, or with every synapse on the soma.",
        ),
    ] = "active"
    scale: LengthScale = 1.0
    smooth: Smooth = None
    types: TypeCodes = None
    excitable: Annotated[bool, Option("--excitable", help="Give the dendrites Na, K and M channels.")] = False
    hcn: Annotated[bool, Option("--hcn", help="Give the whole cell HCN channels.")] = False
    spines: Annotated[bool, Option("--spines", help="Double dendritic capacitance and leak.")] = False


@dataclass(frozen=True, kw_only=True)
class PlacedCellOptions(CellOptions):
    branches: Annotated[
        Path | None,
        Option(
            metavar="CSV",
            help="The sections to put synapses on: a table with the columns section and synaptic_domain.",
            show_default="tips of 50 µm or more, or more of the tree if those are few",
        ),
    ] = None
    all_dendrites: Annotated[bool, Option("--all-dendrites", help="Put synapses on every dendrite.")] = False
    somatic_inhibition: Annotated[
        bool, Option("--somatic-inhibition", help="Put the inhibitory synapses on the soma.")
    ] = False
    excitatory: Annotated[int, Option(metavar="N", help="Number of excitatory synapses.")] = 800
    inhibitory: Annotated[int, Option(metavar="N", help="Number of inhibitory synapses.")] = 200
    excitatory_weight: Annotated[
        float | None,
        Option(
            metavar="NS", help="Their mean initial weight; a passive cell gets a fifth.", show_default="0.6"
        ),
    ] = None
    inhibitory_weight: Annotated[float, Option(metavar="NS", help="Mean initial inhibitory weight.")] = 0.8
    synapse_count: Annotated[
        int | None, Option(metavar="N", help="Share the same total weight among so many synapses in all.")
    ] = None
    weight_scale: Annotated[
        float | None,
        Option(
            metavar="FACTOR",
            help="Multiplies all weights, their limit and their steps.",
            show_default="calibrated, unless weights are given or published",
        ),
    ] = None

    def build(self) -> "dl.Cell":
        from dendlearn.studies.recipes import cell_from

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

"""Options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import dendlearn as dl

Seed = Annotated[int, Option(metavar="N", help="Seed of all randomness.")]
Workers = Annotated[
    int | None, Option(metavar="N", help="Cores to use; results do not depend on it.", show_default="all")
]
Backend = Annotated[str, Option(metavar="numba|neuron", help="The simulator.")]
Scale = Annotated[
    float, Option(metavar="FACTOR", help="Converts the file's lengths to µm: 0.001 for nanometres.")
]
OutFolder = Annotated[
    Path, Option(metavar="DIR", help="Folder for the results. Earlier ones are never replaced.")
]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress.")]
RunArgument = Annotated[Path, Argument(metavar="RUN", help="The folder of a finished run.")]

CELL_HELP = "An SWC file, or synthetic-l23, the bundled synthetic cell."


@dataclass(frozen=True, kw_only=True)
class CellOptions:
    morphology: Annotated[str, Option(metavar="CELL", help=CELL_HELP)] = "synthetic-l23"
    model: Annotated[
        str,
        Option(
            metavar="active|passive|point",
            help="NMDA with its voltage dependence, without it, or with every synapse on the soma.",
        ),
    ] = "active"
    scale: Scale = 1.0
    excitable: Annotated[bool, Option("--excitable", help="Give the dendrites Na, K and M channels.")] = False
    hcn: Annotated[bool, Option("--hcn", help="Give the whole cell HCN channels.")] = False
    spines: Annotated[bool, Option("--spines", help="Double dendritic capacitance and leak.")] = False

    def load_morphology(self) -> "dl.Morphology":
        return dl.load_morphology(self.morphology, scale=self.scale)

    def build(self, morphology: "dl.Morphology", synapses: "dl.Placement | dl.Synapses") -> "dl.Cell":
        biophysics = dl.Biophysics(excitable=self.excitable, hcn=self.hcn, spines=self.spines)
        return dl.Cell(morphology, self.model, synapses=synapses, biophysics=biophysics)


@dataclass(frozen=True, kw_only=True)
class PlacedCellOptions(CellOptions):
    branches: Annotated[
        Path | None,
        Option(
            metavar="CSV",
            help="The sections to put synapses on: a table with the columns section and synaptic_domain.",
            show_default="terminal sections of 50 µm or more",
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

    def cell(self) -> "dl.Cell":
        if self.branches and self.all_dendrites:
            raise dl.InputError("--branches and --all-dendrites contradict each other. Give one of them.")
        morphology = self.load_morphology()
        automatic = "all" if self.all_dendrites else "terminal"
        placement = dl.Placement(
            branches=dl.read_branches(self.branches, morphology) if self.branches else automatic,
            somatic_inhibition=self.somatic_inhibition,
            excitatory=self.excitatory,
            inhibitory=self.inhibitory,
            excitatory_weight=self.excitatory_weight,
            inhibitory_weight=self.inhibitory_weight,
        )
        return self.build(morphology, placement)


@dataclass(frozen=True, kw_only=True)
class TrialOptions(CellOptions):
    synapses: Annotated[
        Path,
        Option(
            metavar="CSV", help="Columns synapse, kind, section, x, weight_nS. Weights are used as they are."
        ),
    ]
    spikes: Annotated[Path, Option(metavar="CSV", help="Columns synapse, time_ms.")]

    def cell_and_spikes(self) -> "tuple[dl.Cell, dl.Spikes]":
        morphology = self.load_morphology()
        synapses = dl.read_synapses(self.synapses, morphology)
        return self.build(morphology, synapses), dl.read_spikes(self.spikes, synapses)


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer a dataclass parameter as its fields, which it has no way to do by itself."""
    parameters = inspect.signature(command).parameters
    groups = {name: p.annotation for name, p in parameters.items() if is_dataclass(p.annotation)}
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
